#include "runtime/passes/memory_plan.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/error.h"
#include "runtime/kernels/kernels.h"

namespace ttq::runtime {
namespace {

// Kernels count elements in 32 bits.
constexpr double kMaxLength = 1 << 30;

void AddPadding(const v1::Conv& conv, Tensor& input) {
  input.top = std::max(input.top, conv.height().padding().before());
  input.bottom = std::max(input.bottom, conv.height().padding().after());
  input.left = std::max(input.left, conv.width().padding().before());
  input.right = std::max(input.right, conv.width().padding().after());
}

bool OnlyPicks(const Layer& layer) {
  return !layer.Clamps() && (layer.node.has_max_pool() || layer.node.has_pad() || layer.node.has_slice());
}

// Around LayerNorm, attention and layers on tokens, a few channels and tokens are a hundred times as large as the rest.
// One range for the whole value would round the rest away.
std::vector<bool> MustStayFloat(const Layers& layers) {
  std::vector<bool> stays(layers.shapes.size());
  for (const Layer& layer : layers.list) {
    const std::vector<int> reads = layer.Reads();
    // Picking, pooling or joining such values keeps their outliers.
    if (!layer.Convolves()) {
      stays[layer.output] = std::ranges::any_of(reads, [&](int value) -> bool { return stays[value]; });
    }
    if (!layer.is_on_tokens && !layer.node.has_layer_norm() && !layer.node.has_attention()) continue;
    stays[layer.output] = true;
    for (const int value : reads) stays[value] = true;
  }
  // A convolution's shortcut has the type of its input.
  for (bool has_spread = true; std::exchange(has_spread, false);) {
    for (const Layer& layer : layers.list) {
      if (!layer.shortcut || stays[*layer.shortcut] == stays[layer.node.inputs(0)]) continue;
      stays[*layer.shortcut] = stays[layer.node.inputs(0)] = has_spread = true;
    }
  }
  return stays;
}

std::vector<Tensor> ShapeTensors(const Layers& layers, bool int8) {
  std::vector<Tensor> tensors(layers.shapes.size());
  const auto shape = [&](int value, bool from_blocks) {
    const v1::Shape& size = layers.shapes[value];
    Tensor& tensor = tensors[value];
    tensor.channels = size.channels();
    tensor.height = size.height();
    tensor.width = size.width();
    tensor.depth = from_blocks ? RoundUp(size.channels(), kBlockFilters) : size.channels();
    tensor.scale.assign(tensor.channels, 1);
    tensor.zero.assign(tensor.channels, 0);
  };
  shape(0, false);
  const std::vector<bool> stays_float = MustStayFloat(layers);
  tensors[0].is_bytes = int8 && !stays_float[0];
  for (const Layer& layer : layers.list) shape(layer.output, layer.Convolves());
  for (size_t index = layers.list.size(); index-- > 0;) {
    const Layer& layer = layers.list[index];
    if (layer.Convolves()) AddPadding(layer.node.conv(), tensors[layer.node.inputs(0)]);
    if (!layer.Convolves() && !(OnlyPicks(layer) && tensors[layer.output].is_bytes)) continue;
    for (const int value : layer.Reads()) tensors[value].is_bytes = int8 && !stays_float[value];
  }
  for (const Tensor& tensor : tensors) {
    const auto real = [](int64_t number) { return static_cast<double>(number); };
    if (real(tensor.top + tensor.height + tensor.bottom) * real(tensor.left + tensor.width + tensor.right) *
            real(tensor.depth) >
        kMaxLength) {
      throw InputError("a layer's input or output is too large for the runtime");
    }
  }
  return tensors;
}

// Zero is exactly a byte, so that padding and ReLU are exact.
void SetRange(Tensor& tensor, float low, float high) {
  low = std::min(low, 0.0F);
  high = std::max(high, 0.0F);
  const float step = (high - low) / 255;
  const float scale = std::isnormal(step) ? step : 1;
  std::ranges::fill(tensor.scale, scale);
  std::ranges::fill(tensor.zero, std::round(-low / scale));
}

void Inherit(const v1::Node& node, const Tensor& input, Tensor& output) {
  const v1::Range& range = node.slice().channels();
  for (int64_t channel = 0; channel < output.channels; ++channel) {
    const int64_t source = node.slice().has_channels() ? range.start() + (channel * range.step())
                                                       : channel - node.pad().channels().before();
    const int64_t nearest = std::clamp<int64_t>(source, 0, input.channels - 1);
    output.scale[channel] = input.scale[nearest];
    output.zero[channel] = input.zero[nearest];
  }
}

void SetScales(const Layers& layers, const v1::ModelInfo& info, std::vector<Tensor>& tensors) {
  const v1::Calibration& ranges = info.calibration();
  if (ranges.low_size() != std::ssize(tensors) || ranges.high_size() != std::ssize(tensors)) {
    throw InputError("it has no ranges for int8");
  }
  // The pixels are taken as they are.
  for (int channel = 0; channel < tensors[0].channels && tensors[0].is_bytes; ++channel) {
    tensors[0].scale[channel] = static_cast<float>(1 / (255 * info.preprocessing().std(channel)));
    tensors[0].zero[channel] = static_cast<float>(255 * info.preprocessing().mean(channel));
  }
  for (const Layer& layer : layers.list) {
    if (MovesBytes(layer, tensors)) {
      Inherit(layer.node, tensors[layer.node.inputs(0)], tensors[layer.output]);
    } else if (tensors[layer.output].is_bytes) {
      SetRange(tensors[layer.output], std::max(ranges.low(layer.output), layer.low),
               std::min(ranges.high(layer.output), layer.high));
    }
  }
}

// Gives out the lowest gap that fits.
class Arena {
 public:
  int64_t Take(int64_t length) {
    int64_t start = 0;
    for (const auto& [begin, end] : taken_) {
      if (begin - start >= length) break;
      start = end;
    }
    size_ = std::max(size_, taken_[start] = start + length);
    return start;
  }
  void Free(int64_t start) { taken_.erase(start); }
  int64_t size() const { return size_; }

 private:
  std::map<int64_t, int64_t> taken_;
  int64_t size_ = 0;
};

}  // namespace

bool MovesBytes(const Layer& layer, std::span<const Tensor> tensors) {
  return OnlyPicks(layer) && tensors[layer.output].is_bytes && tensors[layer.node.inputs(0)].is_bytes;
}

MemoryPlan PlanMemory(const Layers& layers, const v1::ModelInfo& info, bool int8) {
  MemoryPlan plan{.tensors = ShapeTensors(layers, int8)};
  if (int8) SetScales(layers, info, plan.tensors);
  std::vector<int> readers_left = layers.CountReaders();
  Arena bytes;
  Arena floats;
  const auto arena = [&](const Tensor& tensor) -> Arena& { return tensor.is_bytes ? bytes : floats; };
  const auto place = [&](Tensor& tensor) { tensor.start = arena(tensor).Take(tensor.Footprint()); };
  place(plan.tensors[0]);
  for (const Layer& layer : layers.list) {
    place(plan.tensors[layer.output]);
    for (const int value : layer.Reads()) {
      if (--readers_left[value] == 0) arena(plan.tensors[value]).Free(plan.tensors[value].start);
    }
  }
  plan.bytes = bytes.size();
  plan.floats = floats.size();
  return plan;
}

}  // namespace ttq::runtime
