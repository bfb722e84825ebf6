#include <algorithm>

#include "graph/op.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

class TensorInput final : public OpInput {
 public:
  TensorInput(const Tensor& tensor, Memory& memory)
      : OpInput(tensor.channels, tensor.height, tensor.width), tensor_(tensor), memory_(memory) {}

  std::span<float> Load(int64_t y, int64_t x, std::span<float> room) const override {
    tensor_.Load(memory_, y, x, room.first(channels));
    return room.first(channels);
  }

  float At(int64_t channel, int64_t y, int64_t x) const override {
    if (!tensor_.is_bytes) return tensor_.Floats(memory_, y, x)[channel];
    return (static_cast<float>(tensor_.Bytes(memory_, y, x)[channel]) - tensor_.zero[channel]) * tensor_.scale[channel];
  }

 private:
  const Tensor& tensor_;
  Memory& memory_;
};

int64_t ScratchOf(const Layer& layer, std::span<const Tensor> tensors) {
  std::vector<v1::Shape> shapes;
  for (const int input : layer.node.inputs()) {
    shapes.push_back(MakeShape(tensors[input].channels, tensors[input].height, tensors[input].width));
  }
  return OpOf(layer.node).check(layer.node, shapes).scratch;
}

int64_t WidestOf(const Layer& layer, std::span<const Tensor> tensors) {
  int64_t widest = tensors[layer.output].channels;
  for (const int input : layer.node.inputs()) widest = std::max(widest, tensors[input].channels);
  return widest;
}

}  // namespace

Need OperatorNeed(const Layer& layer, std::span<const Tensor> tensors) {
  Need need{.passing = static_cast<double>((2 * WidestOf(layer, tensors)) + ScratchOf(layer, tensors)) * sizeof(float)};
  for (const std::vector<float>& tensor : layer.tensors) {
    need.kept += static_cast<double>(tensor.size()) * sizeof(float);
  }
  return need;
}

Step OperatorStep(Layer layer, std::span<const Tensor> tensors) {
  const Op op = OpOf(layer.node);
  const int64_t scratch = ScratchOf(layer, tensors);
  const int64_t widest = WidestOf(layer, tensors);
  const bool clamps = layer.low > Layer().low || layer.high < Layer().high;
  return [evaluate = op.evaluate, scratch, widest, clamps, node = std::move(layer.node), own = std::move(layer.tensors),
          tensors, &output = tensors[layer.output], low = layer.low, high = layer.high](Memory& memory, Share share) {
    std::vector<TensorInput> views;
    views.reserve(node.inputs_size());
    std::vector<const OpInput*> inputs;
    for (const int input : node.inputs()) inputs.push_back(&views.emplace_back(tensors[input], memory));
    std::vector<float> room(output.channels + widest + scratch);
    PixelCall call{.node = node,
                   .inputs = inputs,
                   .tensors = own,
                   .result = std::span(room).first(output.channels),
                   .spare = std::span(room).subspan(output.channels, widest),
                   .scratch = std::span(room).last(scratch)};
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      call.y = y;
      call.x = x;
      evaluate(call);
      if (clamps) {
        for (float& number : call.result) number = std::min(std::max(number, low), high);
      }
      output.Store(memory, y, x, call.result);
    });
  };
}

}  // namespace ttq::runtime
