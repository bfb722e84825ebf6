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

}  // namespace

Step OperatorStep(Layer layer, std::span<const Tensor> tensors) {
  const Op op = OpOf(layer.node);
  std::vector<v1::Shape> shapes;
  for (const int input : layer.node.inputs()) {
    shapes.push_back(MakeShape(tensors[input].channels, tensors[input].height, tensors[input].width));
  }
  const int64_t scratch = op.check(layer.node, shapes).scratch;
  return [evaluate = op.evaluate, scratch, node = std::move(layer.node), own = std::move(layer.tensors), tensors,
          &output = tensors[layer.output], low = layer.low, high = layer.high](Memory& memory, Share share) {
    std::vector<TensorInput> views;
    views.reserve(node.inputs_size());
    std::vector<const OpInput*> inputs;
    int64_t widest = output.channels;
    for (const int input : node.inputs()) {
      inputs.push_back(&views.emplace_back(tensors[input], memory));
      widest = std::max(widest, tensors[input].channels);
    }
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
      for (float& number : call.result) number = std::min(std::max(number, low), high);
      output.Store(memory, y, x, call.result);
    });
  };
}

}  // namespace ttq::runtime
