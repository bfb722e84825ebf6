#include "runtime/passes/layers.h"

#include <algorithm>
#include <numeric>

#include "base/bytes.h"

namespace ttq::runtime {
namespace {

std::vector<float> ForEachChannel(std::span<const float> numbers, int64_t channels) {
  return numbers.size() == 1 ? std::vector<float>(channels, numbers[0]) : std::vector(numbers.begin(), numbers.end());
}

class Fuser {
 public:
  explicit Fuser(Model model) : model_(FoldBatchNorm(std::move(model))), graph_(model_.info.graph()) {
    shapes_ = InferShapes(graph_);
    made_.resize(shapes_.size());
    readers_.resize(shapes_.size());
    for (const v1::Node& node : graph_.nodes()) {
      for (const int input : node.inputs()) ++readers_[input];
    }
  }

  Layers Run() {
    for (int value = 1; value <= graph_.nodes_size(); ++value) {
      made_[value].emplace(LayerFor(graph_.nodes(value - 1), value)).output = value;
    }
    Layers layers{.shapes = shapes_};
    for (std::optional<Layer>& layer : made_) {
      if (layer) layers.list.push_back(*std::move(layer));
    }
    return layers;
  }

 private:
  std::vector<float> NextFloats() { return model_.tensors[next_tensor_++].Dense(); }

  // The layer that makes the value, if only one node reads it and the layer does not clamp yet.
  Layer* Open(int value) {
    std::optional<Layer>& layer = made_[value];
    return readers_[value] == 1 && layer && !layer->Clamps() ? &*layer : nullptr;
  }

  // It then runs at the place of the node that it has taken in.
  Layer Take(Layer& layer) {
    Layer taken = std::move(layer);
    made_[taken.output].reset();
    return taken;
  }

  Layer LayerFor(const v1::Node& node, int value) {
    const int64_t channels = shapes_[value].channels();
    switch (node.op_case()) {
      case v1::Node::kConv:
      case v1::Node::kLinear: return Convolution(node, channels);
      case v1::Node::kBatchNorm: {
        const std::vector<float> scale = NextFloats();
        return Scaled(node.inputs(0), scale, NextFloats());
      }
      case v1::Node::kAffine:
        return Scaled(node.inputs(0), ForEachChannel(AsSpan(node.affine().scale()), channels),
                      ForEachChannel(AsSpan(node.affine().shift()), channels));
      case v1::Node::kRelu: return Clamped(node.inputs(0), 0, Layer().high);
      case v1::Node::kClip: return Clamped(node.inputs(0), node.clip().low(), node.clip().high());
      case v1::Node::kAdd: return Added(node, value);
      case v1::Node::kPrelu: return {.node = node, .scale = ForEachChannel(NextFloats(), channels)};
      default: return {.node = node};
    }
  }

  Layer Convolution(const v1::Node& node, int64_t channels) {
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
    layer.filters = Filters(std::move(model_.tensors[next_tensor_++]), channels, in.channels() / conv.groups(),
                            conv.height().size() * conv.width().size());
    layer.shift = conv.bias() ? NextFloats() : std::vector<float>(channels);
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
  const v1::Graph& graph_;
  std::vector<v1::Shape> shapes_;
  std::vector<int> readers_;
  // By the value that it ends with.
  std::vector<std::optional<Layer>> made_;
  size_t next_tensor_ = 0;
};

}  // namespace

Filters::Filters(ModelTensor tensor, int64_t filters, int64_t inputs, int64_t taps)
    : tensor_(std::move(tensor)), stored_length_(inputs * taps), taps_(taps), filters_(filters), inputs_(inputs) {
  std::iota(filters_.begin(), filters_.end(), 0);
  std::iota(inputs_.begin(), inputs_.end(), 0);
}

std::span<const float> Filters::Codebook(int64_t filter) const {
  const int64_t table = std::ssize(tensor_.values) == tensor_.levels ? 0 : filters_[filter];
  return std::span(tensor_.values).subspan(table * tensor_.levels, tensor_.levels);
}

void Filters::Read(int64_t filter, std::vector<float>& weights) const {
  weights.resize(inputs() * taps_);
  const std::span<const float> codebook = Codebook(filter);
  auto weight = weights.begin();
  for (const int64_t input : inputs_) {
    const int64_t first = (filters_[filter] * stored_length_) + (input * taps_);
    for (int64_t i = first; i < first + taps_; ++i) {
      *weight++ = IsQuantized() ? codebook[tensor_.indices[i]] : tensor_.values[i];
    }
  }
}

std::vector<int> Layer::Reads() const {
  std::vector<int> values(node.inputs().begin(), node.inputs().end());
  if (shortcut) values.push_back(*shortcut);
  return values;
}

std::vector<int> Layers::CountReaders() const {
  std::vector<int> readers(shapes.size());
  for (const Layer& layer : list) {
    for (const int value : layer.Reads()) ++readers[value];
  }
  return readers;
}

Layers Fuse(Model model) { return Fuser(std::move(model)).Run(); }

}  // namespace ttq::runtime
