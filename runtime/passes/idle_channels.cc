#include <algorithm>

#include "runtime/passes/layers.h"

namespace ttq::runtime {
namespace {

bool IsPlainConvolution(const Layer& layer) { return layer.Convolves() && layer.node.conv().groups() == 1; }

bool Pads(const v1::Conv& conv) {
  return conv.height().padding().ByteSizeLong() + conv.width().padding().ByteSizeLong() > 0;
}

bool AllZero(std::span<const float> weights) {
  return std::ranges::all_of(weights, [](float weight) { return weight == 0; });
}

// For each channel between the two, the number that `second` may take it to be throughout.
std::vector<std::optional<float>> IdleChannels(const Layer& first, const Layer& second) {
  std::vector<std::optional<float>> constants(first.filters.size(), 0.0F);
  std::vector<float> weights;
  const int64_t taps = second.filters.taps();
  for (int64_t filter = 0, unread = std::ssize(constants); filter < second.filters.size() && unread > 0; ++filter) {
    second.filters.Read(filter, weights);
    for (int64_t channel = 0; channel < std::ssize(constants); ++channel) {
      if (!constants[channel] || AllZero(std::span(weights).subspan(channel * taps, taps))) continue;
      constants[channel].reset();
      --unread;
    }
  }
  for (int64_t channel = 0; channel < std::ssize(constants); ++channel) {
    first.filters.Read(channel, weights);
    const float constant = std::min(std::max(first.shift[channel], first.low), first.high);
    // With padding, a constant would add less at the edges.
    if (AllZero(weights) && (constant == 0 || !Pads(second.node.conv()))) constants[channel] = constant;
  }
  return constants;
}

// Returns whether it dropped any. One channel always stays.
bool DropBetween(Layer& first, Layer& second) {
  std::vector<std::optional<float>> constants = IdleChannels(first, second);
  if (std::ranges::all_of(constants, &std::optional<float>::has_value)) constants[0].reset();
  if (std::ranges::none_of(constants, &std::optional<float>::has_value)) return false;
  std::vector<float> weights;
  const int64_t taps = second.filters.taps();
  for (int64_t filter = 0; filter < second.filters.size(); ++filter) {
    second.filters.Read(filter, weights);
    double sum = 0;
    for (int64_t i = 0; i < std::ssize(weights); ++i) sum += double{weights[i]} * constants[i / taps].value_or(0);
    second.shift[filter] += static_cast<float>(sum * second.scale[filter]);
  }
  for (int64_t channel = std::ssize(constants); channel-- > 0;) {
    if (!constants[channel]) continue;
    first.filters.DropFilter(channel);
    first.scale.erase(first.scale.begin() + channel);
    first.shift.erase(first.shift.begin() + channel);
    second.filters.DropInput(channel);
  }
  return true;
}

}  // namespace

void DropIdleChannels(Layers& layers) {
  std::vector<std::pair<Layer*, Layer*>> pairs;
  const std::vector<int> readers = layers.CountReaders();
  std::vector<Layer*> makers(layers.shapes.size());
  for (Layer& second : layers.list) {
    makers[second.output] = &second;
    Layer* first = makers[second.node.inputs(0)];
    if (first != nullptr && IsPlainConvolution(*first) && !first->shortcut && !first->gelu &&
        IsPlainConvolution(second) && readers[first->output] == 1) {
      pairs.emplace_back(first, &second);
    }
  }
  // A channel that goes may leave the filters after it empty, or the channels before it unread.
  for (bool has_dropped = true; std::exchange(has_dropped, false);) {
    for (const auto& [first, second] : pairs) {
      has_dropped = DropBetween(*first, *second) || has_dropped;
      layers.shapes[first->output].set_channels(first->filters.size());
    }
  }
}

}  // namespace ttq::runtime
