#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>

#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

// Reading its weights is all that such a layer's time goes into.
class PackedLinear {
 public:
  PackedLinear(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels)
      : input_(tensors[layer.node.inputs(0)]),
        output_(tensors[layer.output]),
        kernels_(kernels),
        low_(layer.low),
        high_(layer.high),
        groups_(RoundUp(input_.Length(), kGroupWeights) / kGroupWeights),
        codes_(output_.channels * groups_ * kGroupBytes) {
    // The row covers all of the input's memory. Its padding gets the code of zero.
    std::vector<int64_t> elements;
    for (int64_t channel = 0; channel < input_.channels; ++channel) {
      for (int64_t pixel = 0; pixel < input_.height * input_.width; ++pixel) {
        elements.push_back(input_.Offset(pixel / input_.width, pixel % input_.width) + channel);
      }
    }
    for (int64_t row = 0; row < output_.channels; ++row) AddRow(layer, row, elements);
  }

  void Run(Memory& memory, Share share) const {
    const void* input = input_.Data(memory);
    const double sum_of_input = input_.is_bytes ? SumOfInput(memory) : 0;
    for (int64_t index = share.Begin(output_.channels); index < share.End(output_.channels); ++index) {
      const Row& row = rows_[index];
      const uint8_t* codes = &codes_[index * groups_ * kGroupBytes];
      const double sum = input_.is_bytes ? static_cast<double>(kernels_.packed_dot_bytes(
                                               codes, row.levels.data(), static_cast<const uint8_t*>(input), groups_))
                                         : kernels_.packed_dot_floats(codes, row.values.data(),
                                                                      static_cast<const float*>(input), groups_);
      const float result = std::min(
          std::max(static_cast<float>((sum * row.scale) + (sum_of_input * row.remainder) + row.shift), low_), high_);
      output_.Store(memory, 0, 0, {&result, 1}, index);
    }
  }

 private:
  struct Row {
    // By code. The first is zero.
    std::array<float, 4> values{};
    std::array<int8_t, 4> levels{};
    double scale = 0;
    double shift = 0;
    // The mean error of its levels, which the sum of the input makes up for.
    double remainder = 0;
  };

  void AddRow(const Layer& layer, int64_t index, std::span<const int64_t> elements) {
    Row& row = rows_.emplace_back();
    std::ranges::copy_if(layer.filters.Codebook(index), row.values.begin() + 1, [](float value) { return value != 0; });
    const float step =
        std::abs(std::ranges::max(row.values, {}, [](float value) { return std::abs(value); })) / kLargestLevel;
    for (int code = 1; code < 4 && std::isnormal(step); ++code) {
      row.levels[code] = static_cast<int8_t>(std::round(row.values[code] / step));
    }
    std::vector<float> weights;
    layer.filters.Read(index, weights);
    uint8_t* codes = &codes_[index * groups_ * kGroupBytes];
    std::array<int64_t, 4> counts{};
    for (size_t i = 0; i < weights.size(); ++i) {
      // Without branches, which the weights would make unpredictable.
      int code = 0;
      for (int other = 1; other < 4; ++other) code = std::max(code, weights[i] == row.values[other] ? other : 0);
      const auto element = static_cast<uint64_t>(elements[i]);
      codes[(element / kGroupWeights * kGroupBytes) + (element % kGroupBytes)] |= code
                                                                                  << (element / kGroupBytes % 4 * 2);
      ++counts[code];
    }
    row.scale = layer.scale[index];
    row.shift = layer.shift[index];
    if (!input_.is_bytes) return;
    row.scale *= double{step} * input_.scale[0];
    for (int code = 0; code < 4; ++code) {
      const auto count = static_cast<double>(counts[code]);
      row.shift -= row.scale * count * row.levels[code] * input_.zero[0];
      row.remainder += layer.scale[index] * count * (row.values[code] - (double{step} * row.levels[code])) /
                       static_cast<double>(weights.size());
    }
  }

  double SumOfInput(Memory& memory) const {
    std::vector<float> pixel(input_.channels);
    double sum = 0;
    for (int64_t i = 0; i < input_.height * input_.width; ++i) {
      input_.Load(memory, i / input_.width, i % input_.width, pixel);
      sum = std::reduce(pixel.begin(), pixel.end(), sum);
    }
    return sum;
  }

  const Tensor& input_;
  const Tensor& output_;
  const Kernels& kernels_;
  float low_;
  float high_;
  int64_t groups_;
  Aligned<uint8_t> codes_;
  std::vector<Row> rows_;
};

}  // namespace

bool CanPack(const Layer& layer, const Tensor& input, const Tensor& output) {
  const v1::Conv& conv = layer.node.conv();
  const auto covers = [](const v1::Window& window, int64_t size) {
    return window.size() == size && window.dilation() == 1 && window.padding().before() == 0;
  };
  const auto is_uniform = [](const std::vector<float>& numbers) {
    return std::ranges::count(numbers, numbers[0]) == std::ssize(numbers);
  };
  if (!layer.filters.IsQuantized() || conv.groups() != 1 || output.height * output.width != 1 ||
      !covers(conv.height(), input.height) || !covers(conv.width(), input.width) || !is_uniform(input.scale) ||
      !is_uniform(input.zero)) {
    return false;
  }
  for (int64_t row = 0; row < output.channels; ++row) {
    const std::span<const float> codebook = layer.filters.Codebook(row);
    if (std::ssize(codebook) - std::ranges::count(codebook, 0.0F) > 3) return false;
  }
  return true;
}

Step PackedLinearStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels) {
  if (!CanPack(layer, tensors[layer.node.inputs(0)], tensors[layer.output])) return nullptr;
  return [packed = std::make_shared<PackedLinear>(layer, tensors, kernels)](Memory& memory, Share share) {
    packed->Run(memory, share);
  };
}

}  // namespace ttq::runtime
