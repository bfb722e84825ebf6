#include <algorithm>

#include "base/bytes.h"
#include "graph/builder.h"
#include "graph/index.h"
#include "runtime/passes/layers.h"

namespace ttq::runtime {
namespace {

std::vector<float> ForEachChannel(std::span<const float> numbers, int64_t channels) {
  return numbers.size() == 1 ? std::vector<float>(channels, numbers[0]) : std::vector(numbers.begin(), numbers.end());
}

bool ReadsOnePixel(const v1::Conv& conv) {
  const auto is_one = [](const v1::Window& window) {
    return window.size() == 1 && window.stride() == 1 && window.padding().before() + window.padding().after() == 0;
  };
  return conv.groups() == 1 && is_one(conv.height()) && is_one(conv.width());
}

bool IsGelu(const v1::Node& node) {
  return node.activation().function() == v1::FUNCTION_GELU || node.activation().function() == v1::FUNCTION_GELU_TANH;
}

class Fuser {
 public:
  explicit Fuser(CompactModel compact)
      : model_(FoldBatchNorm(std::move(compact.model))),
        indices_(std::move(compact.indices)),
        has_layer_norm_(std::ranges::any_of(model_.info.graph().nodes(), &v1::Node::has_layer_norm)),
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

  // Those of one of the node's tensors, if they were taken out of the model.
  TwoBitIndices TakeIndices(int value, size_t tensor) {
    const auto found = indices_.find(index_.OfNode(value - 1, index_.tensors())[tensor].name);
    if (found == indices_.end()) return {};
    return index_.IsShared(value - 1) ? TwoBitIndices(found->second) : std::move(found->second);
  }

  // The layer that makes the value, if only one node reads it and the layer has no activation yet.
  Layer* Open(int value) {
    std::optional<Layer>& layer = made_[value];
    return index_.ReadersOf(value).size() == 1 && layer && !layer->Clamps() && !layer->gelu ? &*layer : nullptr;
  }

  // It then runs at the place of the node that it has taken in.
  Layer Take(Layer& layer) {
    Layer taken = std::move(layer);
    made_[taken.output].reset();
    return taken;
  }

  Layer Alone(const v1::Node& node, int value) {
    Layer layer{.node = node};
    for (ModelTensor& stored : TensorsOf(value)) {
      ModelTensor tensor = index_.IsShared(value - 1) ? ModelTensor(stored) : std::move(stored);
      if (const TwoBitIndices indices = TakeIndices(value, layer.tensors.size()); indices.size() > 0) {
        tensor.indices = indices.Expanded();
      }
      layer.tensors.push_back(tensor.IsQuantized() ? tensor.Dense() : std::move(tensor.values));
    }
    return layer;
  }

  Layer LayerFor(const v1::Node& node, int value) {
    const int input = node.inputs(0);
    const int64_t channels = shapes_[value].channels();
    if (IsLayer(node)) return Convolution(node, value);
    if (node.has_tied()) {
      v1::Node layer = node.tied().layer();
      *layer.mutable_inputs() = node.inputs();
      return Convolution(layer, value);
    }
    if (node.has_bias()) return Scaled(input, std::vector<float>(channels, 1), TensorsOf(value)[0].Dense());
    if (node.has_layer_scale()) return Scaled(input, TensorsOf(value)[0].Dense(), std::vector<float>(channels));
    if (node.has_batch_norm()) return Scaled(input, TensorsOf(value)[0].Dense(), TensorsOf(value)[1].Dense());
    if (node.has_affine()) {
      return Scaled(input, ForEachChannel(AsSpan(node.affine().scale()), channels),
                    ForEachChannel(AsSpan(node.affine().shift()), channels));
    }
    if (node.has_relu()) return Clamped(input, 0, Layer().high);
    if (node.has_clip()) return Clamped(input, node.clip().low(), node.clip().high());
    if (Layer* open = Open(input); IsGelu(node) && open != nullptr && open->is_on_tokens) {
      open->gelu = node.activation().function();
      return Take(*open);
    }
    return node.has_add() ? Added(node, value) : Alone(node, value);
  }

  Layer Convolution(const v1::Node& node, int value) {
    const v1::Shape& in = shapes_[node.inputs(0)];
    const int64_t channels = shapes_[value].channels();
    const std::span<ModelTensor> own = TensorsOf(value);
    Layer layer{.node = node, .scale = std::vector<float>(channels, 1)};
    v1::Conv& conv = *layer.node.mutable_conv();
    if (!node.has_conv()) {
      conv.set_groups(1);
      conv.set_bias(own.size() > 1);
      *conv.mutable_height() = MakeWindow(node.has_linear() ? in.height() : 1, 1, 0, 0);
      *conv.mutable_width() = MakeWindow(node.has_linear() ? in.width() : 1, 1, 0, 0);
    }
    layer.filters =
        Filters(index_.IsShared(value - 1) ? ModelTensor(own[0]) : std::move(own[0]), channels,
                in.channels() / conv.groups(), conv.height().size() * conv.width().size(), TakeIndices(value, 0));
    // Some ConvNeXts write their linear layers as convolutions. A single token is served better by packed rows.
    layer.is_on_tokens =
        (node.has_pointwise() || (has_layer_norm_ && ReadsOnePixel(conv))) && in.height() * in.width() > 1;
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
  std::map<std::string, TwoBitIndices> indices_;
  bool has_layer_norm_;
  GraphIndex index_;
  const std::vector<v1::Shape>& shapes_;
  // By the value that it ends with.
  std::vector<std::optional<Layer>> made_;
};

}  // namespace

Layers Fuse(CompactModel model) { return Fuser(std::move(model)).Run(/*fuses=*/true); }

Layers LeaveUnfused(CompactModel model) { return Fuser(std::move(model)).Run(/*fuses=*/false); }

}  // namespace ttq::runtime
