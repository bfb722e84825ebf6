#include <algorithm>

#include "base/bytes.h"
#include "graph/index.h"
#include "runtime/passes/layers.h"

namespace ttq::runtime {
namespace {

std::vector<float> ForEachChannel(std::span<const float> numbers, int64_t channels) {
  return numbers.size() == 1 ? std::vector<float>(channels, numbers[0]) : std::vector(numbers.begin(), numbers.end());
}

class Fuser {
 public:
  explicit Fuser(Model model)
      : model_(FoldBatchNorm(std::move(model))),
        index_(model_.info.graph()),
        shapes_(index_.shapes()),
        made_(shapes_.size()) {}

  Layers Run(bool fuses) {
    for (int value = 1; value < std::ssize(shapes_); ++value) {
      const v1::Node& node = model_.info.graph().nodes(value - 1);
      made_[value].emplace(fuses ? LayerFor(node, value) : Alone(node, value)).output = value;
    }
    Layers layers{.shapes = shapes_};
    for (std::optional<Layer>& layer : made_) {
      if (!layer) continue;
      if (fuses && layer->node.has_affine()) {
        layer->node.mutable_affine()->mutable_scale()->Assign(layer->scale.begin(), layer->scale.end());
        layer->node.mutable_affine()->mutable_shift()->Assign(layer->shift.begin(), layer->shift.end());
      }
      layers.list.push_back(*std::move(layer));
    }
    return layers;
  }

 private:
  std::span<ModelTensor> TensorsOf(int value) { return index_.OfNode(value - 1, model_.tensors); }

  // The layer that makes the value, if only one node reads it and the layer does not clamp yet.
  Layer* Open(int value) {
    std::optional<Layer>& layer = made_[value];
    return index_.ReadersOf(value).size() == 1 && layer && !layer->Clamps() ? &*layer : nullptr;
  }

  // It then runs at the place of the node that it has taken in.
  Layer Take(Layer& layer) {
    Layer taken = std::move(layer);
    made_[taken.output].reset();
    return taken;
  }

  Layer Alone(const v1::Node& node, int value) {
    Layer layer{.node = node};
    for (const ModelTensor& tensor : TensorsOf(value)) layer.tensors.push_back(tensor.Dense());
    return layer;
  }

  Layer LayerFor(const v1::Node& node, int value) {
    const int input = node.inputs(0);
    const int64_t channels = shapes_[value].channels();
    if (node.has_conv() || node.has_linear()) return Convolution(node, TensorsOf(value), channels);
    if (node.has_batch_norm()) return Scaled(input, TensorsOf(value)[0].Dense(), TensorsOf(value)[1].Dense());
    if (node.has_affine()) {
      return Scaled(input, ForEachChannel(AsSpan(node.affine().scale()), channels),
                    ForEachChannel(AsSpan(node.affine().shift()), channels));
    }
    if (node.has_relu()) return Clamped(input, 0, Layer().high);
    if (node.has_clip()) return Clamped(input, node.clip().low(), node.clip().high());
    return node.has_add() ? Added(node, value) : Alone(node, value);
  }

  Layer Convolution(const v1::Node& node, std::span<ModelTensor> own, int64_t channels) {
    const v1::Shape& in = shapes_[node.inputs(0)];
    Layer layer{.node = node, .scale = std::vector<float>(channels, 1)};
    v1::Conv& conv = *layer.node.mutable_conv();
    if (node.has_linear()) {
      conv.set_groups(1);
      conv.set_bias(node.linear().bias());
      for (const auto& [window, size] :
           {std::pair(conv.mutable_height(), in.height()), {conv.mutable_width(), in.width()}}) {
        window->set_size(size);
        window->set_stride(1);
        window->set_dilation(1);
      }
    }
    layer.filters =
        Filters(std::move(own[0]), channels, in.channels() / conv.groups(), conv.height().size() * conv.width().size());
    layer.shift = conv.bias() ? own[1].Dense() : std::vector<float>(channels);
    return layer;
  }

  Layer Identity(int input) const {
    const int64_t channels = shapes_[input].channels();
    Layer layer{.scale = std::vector<float>(channels, 1), .shift = std::vector<float>(channels)};
    layer.node.add_inputs(input);
    layer.node.mutable_affine();
    return layer;
  }

  Layer Scaled(int input, std::span<const float> scale, std::span<const float> shift) {
    Layer* open = Open(input);
    const bool folds = open != nullptr && (open->node.has_conv() || open->node.has_affine()) && !open->shortcut;
    Layer layer = folds ? Take(*open) : Identity(input);
    for (size_t channel = 0; channel < scale.size(); ++channel) {
      layer.scale[channel] *= scale[channel];
      layer.shift[channel] = (layer.shift[channel] * scale[channel]) + shift[channel];
    }
    return layer;
  }

  Layer Clamped(int input, float low, float high) {
    // Bytes clamp by saturating, and their range always holds zero.
    Layer* open = low <= 0 && high >= 0 ? Open(input) : nullptr;
    Layer layer = open != nullptr ? Take(*open) : Identity(input);
    // It does not matter whether a maximum is clamped, or what it is taken of.
    Layer* before_pool = open != nullptr && layer.node.has_max_pool() ? Open(layer.node.inputs(0)) : nullptr;
    Layer& clamping = before_pool != nullptr ? *before_pool : layer;
    clamping.low = low;
    clamping.high = high;
    return layer;
  }

  Layer Added(const v1::Node& node, int value) {
    const auto is_whole = [&](int input) { return CountElements(shapes_[input]) == CountElements(shapes_[value]); };
    const bool has_pixels = shapes_[value].height() * shapes_[value].width() > 1;
    for (int side = 0; side < 2 && has_pixels && std::ranges::all_of(node.inputs(), is_whole); ++side) {
      Layer* open = Open(node.inputs(side));
      if (open == nullptr || !open->node.has_conv() || open->shortcut) continue;
      open->shortcut = node.inputs(1 - side);
      return Take(*open);
    }
    return {.node = node};
  }

  Model model_;
  GraphIndex index_;
  const std::vector<v1::Shape>& shapes_;
  // By the value that it ends with.
  std::vector<std::optional<Layer>> made_;
};

}  // namespace

Layers Fuse(Model model) { return Fuser(std::move(model)).Run(/*fuses=*/true); }

Layers LeaveUnfused(Model model) { return Fuser(std::move(model)).Run(/*fuses=*/false); }

}  // namespace ttq::runtime
