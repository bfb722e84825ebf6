#include <algorithm>
#include <cmath>
#include <cstring>
#include <numbers>

#include "base/error.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

// Sets the channels of one output pixel. `spare` has room for those of any input.
using PixelRule = std::function<void(Memory&, int64_t y, int64_t x, std::span<float> result, std::span<float> spare)>;

// Calls `visit` with each pixel of the input that the pool's window covers.
void ForEachInWindow(const v1::Pool& pool, const Tensor& input, int64_t y, int64_t x, const auto& visit) {
  const auto inside = [](const v1::Window& window, int64_t at, int64_t size) {
    int64_t first = (at * window.stride()) - window.padding().before();
    const int64_t end = std::min(first + (window.size() * window.dilation()), size);
    if (first < 0) first += RoundUp(-first, window.dilation());
    return std::pair(first, end);
  };
  const auto [first_row, end_row] = inside(pool.height(), y, input.height);
  const auto [first_column, end_column] = inside(pool.width(), x, input.width);
  for (int64_t row = first_row; row < end_row; row += pool.height().dilation()) {
    for (int64_t column = first_column; column < end_column; column += pool.width().dilation()) visit(row, column);
  }
}

v1::Pool WholePool(const Tensor& input) {
  v1::Pool pool;
  for (const auto& [window, size] :
       {std::pair(pool.mutable_height(), input.height), {pool.mutable_width(), input.width}}) {
    window->set_size(size);
    window->set_dilation(1);
  }
  return pool;
}

PixelRule PoolRule(const v1::Pool& pool, const Tensor& input, bool maximum) {
  return
      [pool, &input, maximum](Memory& memory, int64_t y, int64_t x, std::span<float> result, std::span<float> spare) {
        std::ranges::fill(result, maximum ? std::numeric_limits<float>::lowest() : 0);
        float count = 0;
        ForEachInWindow(pool, input, y, x, [&](int64_t row, int64_t column) {
          input.Load(memory, row, column, spare.first(result.size()));
          for (size_t i = 0; i < result.size(); ++i) {
            result[i] = maximum ? std::max(result[i], spare[i]) : result[i] + spare[i];
          }
          ++count;
        });
        for (float& number : result) number /= maximum ? 1 : count;
      };
}

float Activate(const v1::Activation& activation, float x) {
  switch (activation.function()) {
    case v1::FUNCTION_SIGMOID: return 1 / (1 + std::exp(-x));
    case v1::FUNCTION_TANH: return std::tanh(x);
    case v1::FUNCTION_HARD_SWISH: return x * std::clamp((x / 6) + 0.5F, 0.0F, 1.0F);
    case v1::FUNCTION_LEAKY_RELU: return x < 0 ? activation.alpha() * x : x;
    case v1::FUNCTION_ELU: return x < 0 ? activation.alpha() * std::expm1(x) : x;
    case v1::FUNCTION_GELU: return x / 2 * (1 + std::erf(x / std::numbers::sqrt2_v<float>));
    case v1::FUNCTION_GELU_TANH:
      return x / 2 * (1 + std::tanh(std::sqrt(2 / std::numbers::pi_v<float>) * (x + (0.044715F * x * x * x))));
    case v1::FUNCTION_SOFTPLUS: return x > 20 ? x : std::log1p(std::exp(x));
    default: return std::erf(x);
  }
}

// `function` takes a number and its channel.
PixelRule EachNumber(const Tensor& input, const auto& function) {
  return [&input, function](Memory& memory, int64_t y, int64_t x, std::span<float> result, std::span<float> /*spare*/) {
    input.Load(memory, y, x, result);
    for (size_t i = 0; i < result.size(); ++i) result[i] = function(result[i], i);
  };
}

PixelRule PairRule(const Tensor& left, const Tensor& right, auto function) {
  return
      [&left, &right, function](Memory& memory, int64_t y, int64_t x, std::span<float> result, std::span<float> spare) {
        for (const auto& [input, numbers] : {std::pair(&left, result), {&right, spare.first(result.size())}}) {
          input->Load(memory, std::min(y, input->height - 1), std::min(x, input->width - 1),
                      numbers.first(input->channels));
          if (input->channels == 1) std::ranges::fill(numbers, float{numbers[0]});
        }
        std::ranges::transform(result, spare, result.begin(), function);
      };
}

PixelRule ConcatRule(const v1::Node& node, std::span<const Tensor> tensors) {
  return [node, tensors](Memory& memory, int64_t y, int64_t x, std::span<float> result, std::span<float> /*spare*/) {
    for (const int input : node.inputs()) {
      tensors[input].Load(memory, y, x, result.first(tensors[input].channels));
      result = result.subspan(tensors[input].channels);
    }
  };
}

// What a Slice or a Pad does along one axis: output i is input first + i * step, or zero if there is no such.
struct Pick {
  Pick(const v1::Range& range, const v1::Margin& margin)
      : first(range.start() - margin.before()), step(std::max<int64_t>(range.step(), 1)) {}
  int64_t operator()(int64_t output) const { return first + (output * step); }

  int64_t first;
  int64_t step;
};

struct Picks {
  explicit Picks(const v1::Node& node)
      : channel(node.slice().channels(), node.pad().channels()),
        row(node.slice().height(), node.pad().height()),
        column(node.slice().width(), node.pad().width()) {}

  bool IsInside(const Tensor& input, int64_t y, int64_t x) const {
    return row(y) >= 0 && row(y) < input.height && column(x) >= 0 && column(x) < input.width;
  }

  // Leaves alone the channels that are padding.
  template <typename T>
  void Copy(const T* from, int64_t from_channels, T* to, int64_t to_channels) const {
    if (channel.step == 1) {
      std::copy_n(from + std::max<int64_t>(channel.first, 0), std::min(from_channels, to_channels),
                  to + std::max<int64_t>(-channel.first, 0));
    } else {
      for (int64_t i = 0; i < to_channels; ++i) to[i] = from[channel(i)];
    }
  }

  Pick channel;
  Pick row;
  Pick column;
};

PixelRule PickRule(const v1::Node& node, const Tensor& input) {
  return [picks = Picks(node), &input](Memory& memory, int64_t y, int64_t x, std::span<float> result,
                                       std::span<float> spare) {
    std::ranges::fill(result, 0.0F);
    if (!picks.IsInside(input, y, x)) return;
    input.Load(memory, picks.row(y), picks.column(x), spare.first(input.channels));
    picks.Copy(spare.data(), input.channels, result.data(), std::ssize(result));
  };
}

PixelRule RuleFor(const Layer& layer, std::span<const Tensor> tensors) {
  const v1::Node& node = layer.node;
  const Tensor& input = tensors[node.inputs(0)];
  switch (node.op_case()) {
    case v1::Node::kAffine:
      return EachNumber(
          input, [scale = layer.scale, shift = layer.shift](float x, size_t i) { return (x * scale[i]) + shift[i]; });
    case v1::Node::kPrelu:
      return EachNumber(input, [slopes = layer.scale](float x, size_t i) { return x < 0 ? x * slopes[i] : x; });
    case v1::Node::kActivation:
      return EachNumber(input, [kind = node.activation()](float x, size_t /*i*/) { return Activate(kind, x); });
    case v1::Node::kAdd: return PairRule(input, tensors[node.inputs(1)], std::plus<>());
    case v1::Node::kMul: return PairRule(input, tensors[node.inputs(1)], std::multiplies<>());
    case v1::Node::kConcat: return ConcatRule(node, tensors);
    case v1::Node::kMaxPool: return PoolRule(node.max_pool(), input, /*maximum=*/true);
    case v1::Node::kAveragePool: return PoolRule(node.average_pool(), input, /*maximum=*/false);
    case v1::Node::kGlobalAveragePool: return PoolRule(WholePool(input), input, /*maximum=*/false);
    case v1::Node::kPad:
    case v1::Node::kSlice: return PickRule(node, input);
    default: throw Error("The runtime has no step for the node {}.", node.name());
  }
}

void ForEachPixel(const Tensor& output, Share share, const auto& visit) {
  for (int64_t y = share.Begin(output.height); y < share.End(output.height); ++y) {
    for (int64_t x = 0; x < output.width; ++x) visit(y, x);
  }
}

Step StepFor(PixelRule rule, const Layer& layer, const Tensor& output, int64_t spare_size) {
  return
      [rule = std::move(rule), &output, low = layer.low, high = layer.high, spare_size](Memory& memory, Share share) {
        std::vector<float> numbers(output.channels + spare_size);
        const std::span<float> result = std::span(numbers).first(output.channels);
        ForEachPixel(output, share, [&](int64_t y, int64_t x) {
          rule(memory, y, x, result, std::span(numbers).last(spare_size));
          for (float& number : result) number = std::min(std::max(number, low), high);
          output.Store(memory, y, x, result);
        });
      };
}

Step MaxOfBytes(const v1::Pool& pool, const Tensor& input, const Tensor& output) {
  return [pool, &input, &output](Memory& memory, Share share) {
    const int64_t channels = output.channels;
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      uint8_t* __restrict result = output.Bytes(memory, y, x);
      std::fill_n(result, channels, 0);
      ForEachInWindow(pool, input, y, x, [&input, &memory, result, channels](int64_t row, int64_t column) {
        const uint8_t* bytes = input.Bytes(memory, row, column);
        std::transform(bytes, bytes + channels, result, result, [](uint8_t a, uint8_t b) { return std::max(a, b); });
      });
    });
  };
}

Step PickBytes(const v1::Node& node, const Tensor& input, const Tensor& output) {
  return [picks = Picks(node), &input, &output, zeros = output.ZeroBytes(), pads = node.has_pad()](Memory& memory,
                                                                                                   Share share) {
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      uint8_t* result = output.Bytes(memory, y, x);
      if (pads) std::ranges::copy(zeros, result);
      if (picks.IsInside(input, y, x)) {
        picks.Copy(input.Bytes(memory, picks.row(y), picks.column(x)), input.channels, result, output.channels);
      }
    });
  };
}

// For each number of the output, in PyTorch's order, which of the input's it is.
std::vector<int32_t> Sources(const v1::Node& node, int64_t count) {
  const v1::Transpose& transpose = node.transpose();
  std::vector<int32_t> sources = {0};
  for (const int64_t axis : transpose.order()) {
    int64_t stride = 1;
    for (int later = static_cast<int>(axis) + 1; later < transpose.sizes_size(); ++later) {
      stride *= transpose.sizes(later);
    }
    std::vector<int32_t> longer;
    for (const int32_t source : sources) {
      for (int64_t i = 0; i < transpose.sizes(static_cast<int>(axis)); ++i) {
        longer.push_back(static_cast<int32_t>(source + (i * stride)));
      }
    }
    sources = std::move(longer);
  }
  while (std::ssize(sources) < count) sources.push_back(sources.back() + 1);
  return sources;
}

Step Rearrange(const Layer& layer, const Tensor& input, const Tensor& output) {
  const int64_t pixels = output.height * output.width;
  return [sources = Sources(layer.node, output.channels * pixels), &input, &output, pixels, low = layer.low,
          high = layer.high](Memory& memory, Share share) {
    std::vector<float> planes(sources.size());
    ReadPlanes(input, memory, planes);
    std::vector<float> result(output.channels);
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      for (int64_t i = 0; i < output.channels; ++i) {
        result[i] = std::min(std::max(planes[sources[(i * pixels) + (y * output.width) + x]], low), high);
      }
      output.Store(memory, y, x, result);
    });
  };
}

}  // namespace

void ReadPlanes(const Tensor& tensor, Memory& memory, std::span<float> numbers) {
  std::vector<float> pixel(tensor.channels);
  ForEachPixel(tensor, {}, [&](int64_t y, int64_t x) {
    tensor.Load(memory, y, x, pixel);
    for (int64_t i = 0; i < tensor.channels; ++i) numbers[(((i * tensor.height) + y) * tensor.width) + x] = pixel[i];
  });
}

Step OperatorStep(const Layer& layer, std::span<const Tensor> tensors) {
  const v1::Node& node = layer.node;
  const Tensor& input = tensors[node.inputs(0)];
  const Tensor& output = tensors[layer.output];
  if (MovesBytes(layer, tensors)) {
    return node.has_max_pool() ? MaxOfBytes(node.max_pool(), input, output) : PickBytes(node, input, output);
  }
  if (node.has_reshape() || node.has_transpose()) return Rearrange(layer, input, output);
  return StepFor(RuleFor(layer, tensors), layer, output, std::max(input.channels, output.channels));
}

Step PaddingStep(const Tensor& tensor) {
  if (tensor.top + tensor.bottom + tensor.left + tensor.right == 0) return nullptr;
  // The gap before each row, and the one after the last, as first element and length.
  std::vector<std::pair<int64_t, int64_t>> gaps;
  int64_t longest = 0;
  for (int64_t y = 0, end = 0; y <= tensor.height; end = tensor.Offset(y++, tensor.width)) {
    longest = std::max(
        longest, gaps.emplace_back(end, (y < tensor.height ? tensor.Offset(y, 0) : tensor.Length()) - end).second);
  }
  const int64_t size = tensor.is_bytes ? 1 : sizeof(float);
  const std::vector<uint8_t> pixel = tensor.ZeroBytes();
  std::vector<uint8_t> zeros(longest * size);
  for (size_t i = 0; i < zeros.size(); ++i) zeros[i] = pixel[i % pixel.size()];
  return [&tensor, gaps, zeros, size](Memory& memory, Share share) {
    auto* data = static_cast<uint8_t*>(tensor.Data(memory));
    for (int64_t i = share.Begin(std::ssize(gaps)); i < share.End(std::ssize(gaps)); ++i) {
      std::memcpy(data + (gaps[i].first * size), zeros.data(), gaps[i].second * size);
    }
  };
}

}  // namespace ttq::runtime
