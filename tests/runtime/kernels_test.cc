#include <cmath>
#include <numbers>

#include "base/random.h"
#include "graph/builder.h"
#include "graph/index.h"
#include "runtime/steps/levels.h"
#include "runtime/steps/steps.h"
#include "tests/errors.h"

namespace ttq::runtime {

extern const Kernels kEmulatedAvx512Kernels;

namespace {

struct Case {
  v1::Shape input;
  v1::Conv conv;

  std::vector<float> codebook;
  std::vector<double> shares;
  bool has_shortcut = false;
  bool rounds_tokens = false;
};

// A convolution between tensors whose elements stand for themselves, so that its exact result is known.
class Bench {
 public:
  Bench(const Case& shape, bool bytes_in, bool bytes_out, uint64_t seed)
      : case_(shape), random_(Purpose::kWeights, {seed}) {
    *layer_.node.mutable_conv() = shape.conv;
    layer_.node.add_inputs(0);
    layer_.output = 2;
    layer_.rounds_tokens = shape.rounds_tokens;
    const v1::Shape out = CheckNode(layer_.node, std::array{shape.input}).output;
    tensors_ = {Place(shape.input, bytes_in, 7), Place(out, bytes_in, 1), Place(out, bytes_out, 2)};
    tensors_[2].depth = tensors_[1].depth = RoundUp(out.channels(), kBlockFilters);
    for (Tensor& tensor : tensors_) {
      tensor.start = std::ssize(memory_.bytes);
      memory_.bytes.resize(tensor.start + tensor.Footprint(), 99);
      memory_.floats.resize(memory_.bytes.size(), 99);
      PaddingStep(tensor)(memory_, {});
    }
    if (shape.has_shortcut) layer_.shortcut = 1;
    inputs_ = shape.input.channels() / shape.conv.groups();
    const int64_t taps = shape.conv.height().size() * shape.conv.width().size();
    ModelTensor tensor{.values = shape.codebook, .levels = static_cast<int>(shape.codebook.size())};
    while (std::ssize(tensor.indices) < out.channels() * inputs_ * taps) {
      uint8_t index = 0;
      for (double left = random_.Uniform(); (left -= shape.shares[index]) > 0;) ++index;
      tensor.indices.push_back(index);
    }
    weights_ = tensor.Dense();
    layer_.filters = Filters(tensor, out.channels(), inputs_, taps);
    // For bytes, so that most results lie within their range and some beyond.
    layer_.scale.assign(out.channels(),
                        bytes_out ? 1.0F / (static_cast<float>(inputs_ * taps) * std::ranges::max(shape.codebook)) : 1);
    for (int64_t channel = 0; channel < out.channels(); ++channel) {
      layer_.shift.push_back(static_cast<float>(random_.Below(200)));
    }
  }

  // With bytes drawn from `least` to 255.
  void Check(const Kernels& kernels, Step (*make)(const Layer&, std::span<const Tensor>, const Kernels&), int least) {
    for (const Tensor& tensor : std::span(tensors_).first(2)) {
      std::vector<float> pixel(tensor.channels);
      for (int64_t i = 0; i < tensor.height * tensor.width; ++i) {
        for (float& number : pixel) number = static_cast<float>(least + random_.Below(256 - least));
        for (int64_t first = 0; case_.rounds_tokens && first < tensor.channels; first += kPartInputs) {
          SpanAllBytes(std::span(pixel).subspan(first, std::min(kPartInputs, tensor.channels - first)), least);
        }
        tensor.Store(memory_, i / tensor.width, i % tensor.width, pixel);
      }
    }
    if ((make == ConvolutionStep && tensors_[0].is_bytes) || case_.rounds_tokens) RoundWeights();
    const Step step = make(layer_, tensors_, kernels);
    const int64_t threads = 1 + random_.Below(3);
    for (int64_t thread = 0; thread < threads; ++thread) step(memory_, {.index = thread, .count = threads});
    const Tensor& output = tensors_[2];
    const std::vector<float> x = Planes(0);
    const std::vector<float> shortcut = Planes(1);
    const std::vector<float> actual = Planes(2);
    for (int64_t i = 0; i < std::ssize(actual); ++i) {
      const int64_t filter = i / output.width / output.height;
      const double exact =
          (PlainSum(x, filter, i / output.width % output.height, i % output.width) * layer_.scale[filter]) +
          layer_.shift[filter] + (case_.has_shortcut ? shortcut[i] : 0);
      ASSERT_NEAR(actual[i], output.is_bytes ? std::clamp(exact, 0.0, 255.0) : exact,
                  output.is_bytes ? 0.51 : 0.3 + (1e-6 * std::abs(exact)))
          << kernels.name << " at " << i << " of " << case_.input.ShortDebugString() << " "
          << case_.conv.ShortDebugString();
    }
  }

 private:
  static Tensor Place(const v1::Shape& shape, bool is_bytes, int64_t padding) {
    return {.channels = shape.channels(),
            .height = shape.height(),
            .width = shape.width(),
            .depth = shape.channels(),
            .top = padding,
            .bottom = padding,
            .left = padding,
            .right = padding,
            .is_bytes = is_bytes,
            .scale = std::vector<float>(shape.channels(), 1),
            .zero = std::vector<float>(shape.channels(), 0)};
  }

  // Gives a part of a token a range of its own in which rounding changes nothing.
  void SpanAllBytes(std::span<float> token, int least) {
    token.front() = 255;
    if (least > 0 || token.size() == 1) return;
    token.back() = 0;
    const auto zero = static_cast<float>(random_.Below(256));
    const float step = std::array{0.25F, 0.5F, 1.0F}.at(random_.Below(3));
    for (float& number : token) number = (number - zero) * step;
  }

  void RoundWeights() {
    const size_t length = weights_.size() / case_.conv.out_channels();
    for (size_t first = 0; first < weights_.size(); first += length) {
      const std::span<float> filter = std::span(weights_).subspan(first, length);
      const double step = case_.rounds_tokens ? RoundToLevelsForTokens(filter) : RoundToLevels(filter);
      for (float& weight : filter) weight = static_cast<float>(weight * step);
    }
  }

  std::vector<float> Planes(int index) {
    const Tensor& tensor = tensors_[index];
    std::vector<float> numbers(tensor.channels * tensor.height * tensor.width);
    ReadPlanes(tensor, memory_, numbers);
    return numbers;
  }

  double PlainSum(std::span<const float> x, int64_t filter, int64_t row, int64_t column) const {
    const v1::Window& down = case_.conv.height();
    const v1::Window& across = case_.conv.width();
    const int64_t group = filter / (case_.conv.out_channels() / case_.conv.groups());
    const float* weight = &weights_[filter * inputs_ * down.size() * across.size()];
    double sum = 0;
    for (int64_t channel = group * inputs_; channel < (group + 1) * inputs_; ++channel) {
      for (int64_t tap = 0; tap < down.size() * across.size(); ++tap, ++weight) {
        const int64_t y = (row * down.stride()) + (tap / across.size() * down.dilation()) - down.padding().before();
        const int64_t z =
            (column * across.stride()) + (tap % across.size() * across.dilation()) - across.padding().before();
        if (y < 0 || y >= case_.input.height() || z < 0 || z >= case_.input.width()) continue;
        sum += double{*weight} * x[(((channel * case_.input.height()) + y) * case_.input.width()) + z];
      }
    }
    return sum;
  }

  Case case_;
  Random random_;
  Layer layer_;
  std::vector<Tensor> tensors_;
  Memory memory_;
  int64_t inputs_;
  std::vector<float> weights_;
};

void DrawWeights(Random& random, Case& drawn) {
  const std::vector<std::vector<float>> codebooks = {{-1, 0, 1}, {-2, 0, 3}, {-7, 0, 6}, {-19, 0, 20}, {-64, 1, 63}};
  const double zeros = std::array{0.0, 0.4, 0.9, 0.998}.at(random.Below(4));
  const double negative = (1 - zeros) * std::array{0.0, 0.5, 0.5, 1.0}.at(random.Below(4));
  drawn.codebook = codebooks[random.Below(std::ssize(codebooks))];
  drawn.shares = {negative, zeros, 1};
}

Case DrawConvolution(Random& random) {
  Case drawn{.has_shortcut = random.Below(2) == 0};
  const int64_t groups = std::array{1, 1, 2, 19}.at(random.Below(4));
  drawn.conv.set_groups(groups);
  drawn.conv.set_out_channels(groups * (1 + random.Below(40 / groups)));
  std::vector<int64_t> sides;
  for (v1::Window* window : {drawn.conv.mutable_height(), drawn.conv.mutable_width()}) {
    *window = MakeWindow(1 + random.Below(4), 1 + random.Below(2), random.Below(3), random.Below(3));
    window->set_dilation(1 + random.Below(2));
    sides.push_back((window->size() * window->dilation()) + random.Below(10));
  }
  drawn.input = MakeShape(groups * (1 + random.Below(48 / groups)), sides[0], sides[1]);
  DrawWeights(random, drawn);
  return drawn;
}

class EachKernel : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    for (const Kernels* usable : UsableKernels()) {
      if (usable->name == GetParam()) kernels = usable;
    }
    if (GetParam() == "emulated_avx512") kernels = &kEmulatedAvx512Kernels;
    if (kernels == nullptr) {
      GTEST_SKIP() << "This processor lacks the instructions of the " << GetParam() << " kernels.";
    }
  }

  void CheckAllTypes(const Case& shape, auto* make, uint64_t seed) const {
    // With all bytes at 255, sums of 16 bits come as near to overflowing as they can.
    for (const int least : {0, 255}) {
      Bench(shape, true, false, seed).Check(*kernels, make, least);
    }
    Bench(shape, true, true, seed).Check(*kernels, make, 0);
    Bench(shape, false, false, seed).Check(*kernels, make, 0);
  }

  const Kernels* kernels = nullptr;
};

TEST_P(EachKernel, ConvolvesAsAPlainLoopDoes) {
  for (uint64_t seed = 0; seed < 80 && !HasFailure(); ++seed) {
    Random random(Purpose::kOrder, {seed});
    CheckAllTypes(DrawConvolution(random), ConvolutionStep, seed);
  }
}

TEST_P(EachKernel, MultipliesPackedRowsAsAPlainLoopDoes) {
  for (uint64_t seed = 0; seed < 30 && !HasFailure(); ++seed) {
    Random random(Purpose::kOrder, {seed});
    // The first is long enough to be summed in parts.
    Case drawn{.input = MakeShape(seed == 0 ? 400 : 1 + random.Below(70), 1 + random.Below(3), 1 + random.Below(3))};
    drawn.conv.set_groups(1);
    drawn.conv.set_out_channels(1 + random.Below(9));
    *drawn.conv.mutable_height() = MakeWindow(drawn.input.height(), 1, 0, 0);
    *drawn.conv.mutable_width() = MakeWindow(drawn.input.width(), 1, 0, 0);
    DrawWeights(random, drawn);
    // Values that a row's levels hold exactly.
    drawn.codebook = std::array<std::vector<float>, 3>{{{-64, 5, 33}, {-1, 0, 1}, {-3, 0, 8}}}.at(seed % 3);
    CheckAllTypes(drawn, PackedLinearStep, seed);
  }
}

TEST_P(EachKernel, ConvolvesEachChannelAloneAsAPlainLoopDoes) {
  for (uint64_t seed = 0; seed < 20 && !HasFailure(); ++seed) {
    Random random(Purpose::kOrder, {seed});
    Case drawn = DrawConvolution(random);
    drawn.conv.set_groups(drawn.input.channels());
    drawn.conv.set_out_channels(drawn.input.channels());
    Bench(drawn, false, false, seed).Check(*kernels, ConvolutionStep, 0);
    Bench(drawn, false, true, seed).Check(*kernels, ConvolutionStep, 0);
  }
}

TEST_P(EachKernel, MultipliesTokensAsAPlainLoopDoes) {
  for (uint64_t seed = 0; seed < 60 && !HasFailure(); ++seed) {
    Random random(Purpose::kOrder, {seed});
    // Some have tokens for several chunks.
    Case drawn{
        .input = MakeShape(1 + random.Below(220), 1 + random.Below(2), 1 + random.Below(seed % 8 == 0 ? 300 : 20)),
        .has_shortcut = random.Below(2) == 0};
    drawn.conv.set_groups(1);
    drawn.conv.set_out_channels(1 + random.Below(50));
    *drawn.conv.mutable_height() = *drawn.conv.mutable_width() = MakeWindow(1, 1, 0, 0);
    DrawWeights(random, drawn);
    if (seed % 3 == 0) {
      // Binary, two full bits, and too many values for those.
      drawn.codebook = std::array<std::vector<float>, 3>{{{-5, 7}, {-3, -1, 1, 3}, {-2, -1, 0, 1, 2}}}.at(seed / 3 % 3);
      drawn.shares.assign(drawn.codebook.size(), 1.001 / static_cast<double>(drawn.codebook.size()));
    }
    Bench(drawn, false, false, seed).Check(*kernels, TokensStep, 0);
    drawn.rounds_tokens = true;
    for (const int least : {0, 255}) Bench(drawn, false, false, seed).Check(*kernels, TokensStep, least);
  }
}

TEST_P(EachKernel, HasTheStandardLibrarysGeluAndSoftmax) {
  std::vector<float> numbers = {-1e30F, -1e4F, 1e-30F, 1e4F, 1e30F};
  for (int i = -1600; numbers.size() < 3200; ++i) numbers.push_back(static_cast<float>(i) / 100);
  std::vector<float> exact = numbers;
  std::vector<float> with_tanh = numbers;
  kernels->tokens.gelu(exact.data(), std::ssize(exact));
  kernels->tokens.gelu_tanh(with_tanh.data(), std::ssize(with_tanh));
  for (size_t i = 0; i < numbers.size(); ++i) {
    const double x = numbers[i];
    const double inner = std::sqrt(2 / std::numbers::pi) * (x + (0.044715 * x * x * x));
    ASSERT_NEAR(exact[i], x / 2 * (1 + std::erf(x / std::numbers::sqrt2)), 4e-7 * std::abs(x)) << x;
    ASSERT_NEAR(with_tanh[i], x / 2 * (1 + std::tanh(inner)), 4e-7 * std::abs(x)) << x;
  }
  // A geometric series, from a number whose own power would overflow.
  std::vector<float> scores(512);
  for (size_t i = 0; i < scores.size(); ++i) scores[i] = 1000 - (static_cast<float>(i) / 4);
  kernels->tokens.softmax(scores.data(), std::ssize(scores));
  for (size_t i = 0; i < scores.size(); ++i) {
    const double share = std::exp(static_cast<double>(i) / -4) * (1 - std::exp(-0.25));
    ASSERT_NEAR(scores[i], share, (1e-6 * share) + 1e-25) << i;
  }
}

INSTANTIATE_TEST_SUITE_P(Runtime, EachKernel, testing::Values("portable", "avx2", "avx512", "emulated_avx512"),
                         [](const auto& instance) { return instance.param; });

TEST(Levels, AreSmallAndTheirErrorsDoNotAddUp) {
  const auto levels = [](std::vector<float> weights) {
    const float step = RoundToLevels(weights);
    weights.push_back(step);
    return weights;
  };
  using testing::ElementsAre;
  using testing::FloatEq;
  EXPECT_THAT(levels({-3, 0, 3}), ElementsAre(-1, 0, 1, 3));
  EXPECT_THAT(levels({-0.5F, 0, 0.75F}), ElementsAre(-2, 0, 3, FloatEq(0.25F)));
  EXPECT_THAT(levels({-2, 0.5F, 1}), ElementsAre(-64, 16, 32, FloatEq(1.0F / 32)));
  EXPECT_THAT(levels({0, 0}), ElementsAre(0, 0, 0));
  for (const float wn : {0.999F, 0.98F, 0.92F, 0.51F, 0.001F}) {
    std::vector<float> weights(600);
    for (size_t i = 0; i < weights.size(); ++i) weights[i] = std::array{-wn, 0.0F, 1.0F}.at(i % 3);
    const std::vector<float> rounded = levels(weights);
    double sum = 0;
    double squares = 0;
    for (size_t i = 0; i < weights.size(); ++i) {
      const double error = (rounded[i] * rounded.back()) - weights[i];
      sum += error;
      squares += error * error;
      EXPECT_TRUE(weights[i] != 0 || rounded[i] == 0);
    }
    EXPECT_LE(std::abs(sum), 0.51 * rounded.back()) << wn;
    EXPECT_LE(std::sqrt(squares / 400), 0.025) << wn;
    EXPECT_LT(rounded[2], 32) << wn;
  }
}

}  // namespace
}  // namespace ttq::runtime
