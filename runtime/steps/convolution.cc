#include <algorithm>
#include <memory>

#include "base/error.h"
#include "runtime/steps/levels.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

// The sum of so many products of a level and a byte fits into 32 bits.
constexpr int64_t kMaxWindow = INT32_MAX / 255 / kLargestLevel;

class PackedConvolution {
 public:
  PackedConvolution(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels)
      : input_(tensors[layer.node.inputs(0)]),
        output_(tensors[layer.output]),
        shortcut_(layer.shortcut ? &tensors[*layer.shortcut] : nullptr),
        low_(layer.low),
        high_(layer.high),
        is_depthwise_(!input_.is_bytes && !output_.is_bytes && layer.filters.inputs() == 1 &&
                      layer.node.conv().groups() == output_.channels),
        kernel_(Choose(kernels)) {
    const v1::Conv& conv = layer.node.conv();
    places_.reserve(output_.height * output_.width);
    for (int64_t y = 0; y < output_.height; ++y) {
      for (int64_t x = 0; x < output_.width; ++x) {
        const int64_t window = input_.Offset((y * conv.height().stride()) - conv.height().padding().before(),
                                             (x * conv.width().stride()) - conv.width().padding().before());
        places_.push_back({.input = static_cast<int32_t>(window),
                           .output = static_cast<int32_t>(output_.Offset(y, x)),
                           .shortcut = static_cast<int32_t>(shortcut_ == nullptr ? 0 : shortcut_->Offset(y, x))});
      }
    }
    // Exact for the usual layer, which is thus never copied.
    const int64_t weights = RoundUp(output_.channels, kBlockFilters) * conv.height().size() *
                            RoundUp(conv.width().size() * layer.filters.inputs(), is_depthwise_ ? 1 : kSegmentInputs);
    input_.is_bytes ? levels_.reserve(weights) : floats_.reserve(weights);
    for (int64_t first = 0; first < output_.channels; first += kBlockFilters) AddBlock(layer, first);
    floats_.shrink_to_fit();
    levels_.shrink_to_fit();
  }

  void Run(Memory& memory, Share share) const {
    const int64_t pixels = std::ssize(places_);
    const int64_t blocks = std::ssize(blocks_);
    // Threads split what is larger, so that each reads only a part of it.
    const bool by_pixels = pixels * input_.depth >= std::ssize(offsets_) * kSegmentWeights || blocks < share.count;
    const Share of_pixels = by_pixels ? share : Share();
    const Share of_blocks = by_pixels ? Share() : share;
    kernel_({.blocks = blocks_.data(),
             .first_block = of_blocks.Begin(blocks),
             .last_block = of_blocks.End(blocks),
             .places = places_.data() + of_pixels.Begin(pixels),
             .pixels = of_pixels.End(pixels) - of_pixels.Begin(pixels),
             .segment_offsets = offsets_.data(),
             .runs = runs_.data(),
             .weights = input_.is_bytes ? static_cast<const void*>(levels_.data()) : floats_.data(),
             .input = input_.Data(memory),
             .shortcut = shortcut_ == nullptr ? nullptr : shortcut_->Data(memory),
             .output = output_.Data(memory),
             .low = low_,
             .high = high_});
  }

 private:
  using Kernel = void (*)(const Convolution&);

  Kernel Choose(const Kernels& kernels) const {
    if (is_depthwise_) return kernels.depthwise;
    if (input_.is_bytes) return output_.is_bytes ? kernels.bytes_to_bytes : kernels.bytes_to_floats;
    return output_.is_bytes ? kernels.floats_to_bytes : kernels.floats_to_floats;
  }

  // A filter's weights for the elements of its input, as [input][tap], from the channel `first_input` on.
  struct Filter {
    std::vector<float> weights;
    int64_t first_input = 0;
  };

  Filter Prepare(const Layer& layer, int64_t channel, Block& block) const {
    const Filters& filters = layer.filters;
    Filter filter{.first_input = channel / (filters.size() / layer.node.conv().groups()) * filters.inputs()};
    filters.Read(channel, filter.weights);
    double step = 1;
    double of_zeros = 0;
    if (input_.is_bytes) {
      if (std::ssize(filter.weights) > kMaxWindow) {
        throw InputError("a filter of {} is too large for int8", layer.node.name());
      }
      const auto input_of = [&](size_t weight) { return filter.first_input + (weight / filters.taps()); };
      for (size_t i = 0; i < filter.weights.size(); ++i) filter.weights[i] *= input_.scale[input_of(i)];
      step = RoundToLevels(filter.weights);
      for (size_t i = 0; i < filter.weights.size(); ++i) {
        of_zeros += double{filter.weights[i]} * input_.zero[input_of(i)];
      }
    }
    const double scale = step * layer.scale[channel];
    const double shortcut_scale = shortcut_ == nullptr ? 0 : shortcut_->scale[channel];
    const double shift = layer.shift[channel] - (scale * of_zeros) -
                         (shortcut_ == nullptr ? 0 : shortcut_scale * shortcut_->zero[channel]);
    const int64_t lane = channel % kBlockFilters;
    const double unit = output_.scale[channel];
    block.scale[lane] = static_cast<float>(scale / unit);
    block.shortcut_scale[lane] = static_cast<float>(shortcut_scale / unit);
    block.shift[lane] = static_cast<float>((shift / unit) + output_.zero[channel]);
    return filter;
  }

  // The offsets must rise within a block.
  void AddWeight(Block& block, int64_t offset, int64_t lane, float weight) {
    if (block.segments == 0 || offset >= offsets_.back() + kSegmentInputs) {
      offsets_.push_back(static_cast<int32_t>(offset));
      ++block.segments;
      if (input_.is_bytes) {
        levels_.resize(levels_.size() + kSegmentWeights);
      } else {
        floats_.resize(floats_.size() + kSegmentWeights);
      }
    }
    const int64_t input = offset - offsets_.back();
    if (input_.is_bytes) {
      (levels_.end() - kSegmentWeights)[(input / 4 * 4 * kBlockFilters) + (4 * lane) + (input % 4)] =
          static_cast<int8_t>(weight);
    } else {
      (floats_.end() - kSegmentWeights)[(input * kBlockFilters) + lane] = weight;
    }
  }

  void AddDepthwiseTap(Block& block, int64_t offset, std::span<const Filter> filters, int64_t tap) {
    offsets_.push_back(static_cast<int32_t>(offset));
    ++block.segments;
    for (int64_t lane = 0; lane < kBlockFilters; ++lane) {
      floats_.push_back(lane < std::ssize(filters) ? filters[lane].weights[tap] : 0);
    }
  }

  void AddBlock(const Layer& layer, int64_t first) {
    Block& block = blocks_.emplace_back();
    block.first_segment = std::ssize(offsets_);
    std::vector<Filter> filters;
    for (int64_t channel = first; channel < std::min(first + kBlockFilters, output_.channels); ++channel) {
      filters.push_back(Prepare(layer, channel, block));
    }
    const v1::Conv& conv = layer.node.conv();
    const int64_t taps = layer.filters.taps();
    const int64_t inputs = layer.filters.inputs();
    for (int64_t tap = 0; tap < taps; ++tap) {
      const int64_t pixel = (tap / conv.width().size() * conv.height().dilation() * input_.RowLength()) +
                            (tap % conv.width().size() * conv.width().dilation() * input_.depth);
      if (is_depthwise_) {
        AddDepthwiseTap(block, pixel + first, filters, tap);
        continue;
      }
      for (int64_t channel = filters.front().first_input; channel < filters.back().first_input + inputs; ++channel) {
        for (int64_t lane = 0; lane < std::ssize(filters); ++lane) {
          const int64_t input = channel - filters[lane].first_input;
          const float weight = input >= 0 && input < inputs ? filters[lane].weights[(input * taps) + tap] : 0;
          if (weight != 0) AddWeight(block, pixel + channel, lane, weight);
        }
      }
    }
    if (input_.is_bytes) PlanRuns(std::span(levels_).last(block.segments * kSegmentWeights), block, runs_);
  }

  const Tensor& input_;
  const Tensor& output_;
  const Tensor* shortcut_;
  float low_;
  float high_;
  bool is_depthwise_;
  Kernel kernel_;
  std::vector<Place> places_;
  std::vector<Block> blocks_;
  std::vector<int32_t> offsets_;
  std::vector<runtime::Run> runs_;
  Aligned<float> floats_;
  Aligned<int8_t> levels_;
};

}  // namespace

Step ConvolutionStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels) {
  return [packed = std::make_shared<PackedConvolution>(layer, tensors, kernels)](Memory& memory, Share share) {
    packed->Run(memory, share);
  };
}

}  // namespace ttq::runtime
