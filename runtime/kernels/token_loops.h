#pragma once

#include <cstring>
#include <numbers>

#include "runtime/kernels/kernels.h"

namespace ttq::runtime {

// The kernels for tokens, in terms of an `Isa` as loops.h describes it.
template <typename Isa>
class TokenLoops {
 public:
  static constexpr TokenKernels Table() noexcept {
    return {.unpack_floats = UnpackFloats,
            .unpack_levels = UnpackLevels,
            .round = Round,
            .multiply_floats = Multiply<float>,
            .multiply_bytes = Multiply<uint8_t>,
            .gelu = Gelu<NormalTail>,
            .gelu_tanh = Gelu<TanhTail>,
            .softmax = Softmax};
  }

 private:
  using Floats = Isa::Floats;
  using Ints = Isa::Ints;
  using Bytes = Isa::Bytes;
  static constexpr int64_t kLanes = Isa::kLanes;
  static constexpr int64_t kVectors = kBlockFilters / kLanes;
  template <typename Vector>
  using PerFilter = std::array<Vector, kVectors>;

  template <typename Vector = Floats>
  static Vector Load(const void* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
  }
  static void Store(const auto& vector, void* to) { std::memcpy(to, &vector, sizeof vector); }
  static Floats Min(Floats a, Floats b) { return b < a ? b : a; }
  static Floats Max(Floats a, Floats b) { return b > a ? b : a; }
  static float Largest(Floats vector) {
    float largest = vector[0];
    for (int lane = 1; lane < kLanes; ++lane) largest = vector[lane] > largest ? vector[lane] : largest;
    return largest;
  }

  // Each element of a word has `Rows` codes, the one for a row from bit `first_bit(row)` on.
  template <typename Vector, typename Element, int Rows>
  static void Unpack(const CodeTable& table, const CodeWords* words, int64_t count, void* weights,
                     const auto& first_bit) {
    for (int64_t filter = 0; filter < kBlockFilters; filter += kLanes) {
      std::array<Vector, 4> values;
      for (int code = 0; code < 4; ++code) values[code] = Load<Vector>(&table[code][filter]);
      uint32_t* output = static_cast<uint32_t*>(weights) + filter;
      for (int64_t word = 0; word < count; ++word) {
        const auto codes = Load<Vector>(&words[word][filter]);
#pragma GCC unroll 16
        for (int row = 0; row < Rows; ++row, output += kBlockFilters) {
          // Named, since under UBSan GCC takes the casts for ints, which do not fit the vector.
          const auto low_bit = static_cast<Element>(1U << first_bit(row));
          const auto high_bit = static_cast<Element>(2U << first_bit(row));
          const auto is_even = (codes & low_bit) == 0;
          const auto is_low = (codes & high_bit) == 0;
          const Vector low = is_even ? values[0] : values[1];
          const Vector high = is_even ? values[2] : values[3];
          Store(is_low ? low : high, output);
        }
      }
    }
  }

  static void UnpackFloats(const CodeTable& table, const CodeWords* words, int64_t count, void* weights) {
    Unpack<Ints, int32_t, kWordInputs>(table, words, count, weights,
                                       [](int input) { return (8 * (input % 4)) + (2 * (input / 4)); });
  }

  static void UnpackLevels(const CodeTable& table, const CodeWords* words, int64_t count, void* weights) {
    Unpack<Bytes, int8_t, kWordInputs / 4>(table, words, count, weights, [](int four) { return 2 * four; });
  }

  [[gnu::always_inline]] static PartRange RoundPart(const float* numbers, int64_t count, uint8_t* bytes) {
    const int64_t whole = count - (count % kBlockFilters);
    PerFilter<Floats> rest{};
    std::memcpy(rest.data(), numbers + whole, (count - whole) * sizeof(float));
    Floats lowest{};
    Floats highest{};
    const auto widen = [&](Floats vector) {
      lowest = Min(lowest, vector);
      highest = Max(highest, vector);
    };
    for (int64_t i = 0; i < whole; i += kLanes) widen(Load(numbers + i));
    for (const Floats vector : rest) widen(vector);
    const float below = Largest(-lowest);
    const float step = (Largest(highest) + below) / 255;
    const bool is_normal = __builtin_isnormal(step) != 0;
    const float inverse = is_normal ? 1 / step : 0;
    // Adding 2^23 rounds to a whole number.
    const float zero = is_normal ? ((below * inverse) + 0x1p23F) - 0x1p23F : 0;
    const auto round = [&](PerFilter<Floats> block, uint8_t* to) {
      for (Floats& vector : block) vector = (vector * inverse) + zero;
      Isa::StoreBytes(block, to);
    };
    for (int64_t i = 0; i < whole; i += kBlockFilters) round(Load<PerFilter<Floats>>(numbers + i), bytes + i);
    if (whole < count) {
      std::array<uint8_t, kBlockFilters> last;
      round(rest, last.data());
      std::memcpy(bytes + whole, last.data(), count - whole);
    }
    return {.step = step, .lowest = -zero * step};
  }

  static void Round(const float* numbers, int64_t count, uint8_t* bytes, PartRange* ranges) {
    for (; count >= kPartInputs; count -= kPartInputs, numbers += kPartInputs, bytes += kPartInputs) {
      *ranges++ = RoundPart(numbers, kPartInputs, bytes);
    }
    if (count > 0) *ranges = RoundPart(numbers, count, bytes);
  }

  template <size_t Tokens>
  [[gnu::always_inline]] static void Sum(const Product& task, int64_t /*first*/,
                                         const std::array<const float*, Tokens>& tokens,
                                         std::array<PerFilter<Floats>, Tokens>& sums) {
    sums = {};
    const auto* weights = static_cast<const float*>(task.weights);
#pragma GCC unroll 4
    for (int64_t input = 0; input < task.inputs; ++input, weights += kBlockFilters) {
#pragma GCC unroll 16
      for (size_t token = 0; token < Tokens; ++token) {
#pragma GCC unroll 4
        for (int64_t v = 0; v < kVectors; ++v) sums[token][v] += Load(weights + (v * kLanes)) * tokens[token][input];
      }
    }
  }

  template <size_t Tokens>
  [[gnu::always_inline]] static void Sum(const Product& task, int64_t first,
                                         const std::array<const uint8_t*, Tokens>& tokens,
                                         std::array<PerFilter<Floats>, Tokens>& sums) {
    sums = {};
    const int64_t parts = task.levels->last_block;
    for (int64_t part = 0; part < parts; ++part) {
      std::array<PerFilter<Ints>, Tokens> whole;
      Isa::Accumulate(tokens, *task.levels, task.levels->blocks[part], whole);
#pragma GCC unroll 16
      for (size_t token = 0; token < Tokens; ++token) {
        const PartRange range = task.ranges[((first + token) * parts) + part];
#pragma GCC unroll 4
        for (int64_t v = 0; v < kVectors; ++v) {
          sums[token][v] += __builtin_convertvector(whole[token][v], Floats) * range.step;
          sums[token][v] += Load(task.level_sums + (part * kBlockFilters) + (v * kLanes)) * range.lowest;
        }
      }
    }
  }

  // Takes as many whole tiles as there are from `first` on, and returns the first token that is left.
  template <typename Input, size_t Tokens>
  [[gnu::noinline]] static int64_t Tiles(const Product& given, int64_t first) {
    // The compiler cannot know that the stores leave the original alone.
    const Product task = given;
    for (; first + int64_t{Tokens} <= task.tokens; first += Tokens) {
      const Place* places = task.places + first;
      std::array<const Input*, Tokens> tokens;
#pragma GCC unroll 16
      for (size_t token = 0; token < Tokens; ++token) {
        tokens[token] = static_cast<const Input*>(task.input) + places[token].input;
      }
      std::array<PerFilter<Floats>, Tokens> sums;
      Sum(task, first, tokens, sums);
#pragma GCC unroll 16
      for (size_t token = 0; token < Tokens; ++token) {
#pragma GCC unroll 4
        for (int64_t v = 0; v < kVectors; ++v) {
          const int64_t filter = v * kLanes;
          Floats result = (sums[token][v] * Load(task.scale + filter)) + Load(task.shift + filter);
          if (task.shortcut != nullptr) result += Load(task.shortcut + places[token].shortcut + filter);
          result = result < task.low ? task.low : result;
          Store(result > task.high ? task.high : result, task.output + places[token].output + filter);
        }
      }
    }
    return first;
  }

  template <typename Input>
  static void Multiply(const Product& task) {
    Tiles<Input, 1>(task, Tiles<Input, 4>(task, Tiles<Input, Isa::kPixels>(task, 0)));
  }

  // For x <= 0, as 2^n * e^rest. Tiny results become zero, since their products would be subnormal and slow.
  static Floats Exp(Floats x) {
    // Adding this rounds to a whole number, and leaves the exponent of 2^n in the lowest bits.
    constexpr float kRounder = 0x1.8p23F + 127;
    // Two parts of ln 2, the first of which n multiplies exactly.
    constexpr float kCoarse = 0x1.63p-1F;  // NOLINT(modernize-use-std-numbers)
    constexpr auto kFine = static_cast<float>(std::numbers::ln2 - kCoarse);
    const Floats rounded = (x * std::numbers::log2e_v<float>)+kRounder;
    const Floats n = rounded - kRounder;
    const Floats rest = (x - (n * kCoarse)) - (n * kFine);
    Floats series = (rest * (1.0F / 5040)) + (1.0F / 720);
    series = (((((series * rest) + (1.0F / 120)) * rest) + (1.0F / 24)) * rest) + (1.0F / 6);
    series = (((((series * rest) + 0.5F) * rest) + 1) * rest) + 1;
    const Floats result = series * __builtin_bit_cast(Floats, (__builtin_bit_cast(Ints, rounded) & 255) << 23);
    return x < -60 ? 0 : result;
  }

  // The chance that a standard normal number is above x >= 0, within 1e-7: Abramowitz and Stegun, 7.1.26.
  static Floats NormalTail(Floats x) {
    const Floats t = 1 / (1 + (x * (0.3275911F / std::numbers::sqrt2_v<float>)));
    Floats series = (((t * 1.061405429F) - 1.453152027F) * t) + 1.421413741F;
    series = (((series * t) - 0.284496736F) * t) + 0.254829592F;
    return series * t * 0.5F * Exp(x * x * -0.5F);
  }

  // Its approximation (1 - tanh(sqrt(2 / pi) * (x + 0.044715 x^3))) / 2.
  static Floats TanhTail(Floats x) {
    constexpr float kFactor = -2 * std::numbers::sqrt2_v<float> * std::numbers::inv_sqrtpi_v<float>;
    const Floats odds = Exp(kFactor * (x + (0.044715F * x * x * x)));
    return odds / (1 + odds);
  }

  template <Floats (*Tail)(Floats)>
  [[gnu::flatten]] static void Gelu(float* numbers, int64_t count) {
    for (int64_t i = 0; i < count; i += kLanes) {
      const Floats x = Load(numbers + i);
      const Floats tail = Tail(Max(x, -x));
      Store(x * (x < 0 ? tail : 1 - tail), numbers + i);
    }
  }

  [[gnu::flatten]] static void Softmax(float* numbers, int64_t count) {
    Floats peaks = Load(numbers);
    for (int64_t i = kLanes; i < count; i += kLanes) peaks = Max(peaks, Load(numbers + i));
    const float peak = Largest(peaks);
    Floats sums{};
    for (int64_t i = 0; i < count; i += kLanes) {
      const Floats weights = Exp(Load(numbers + i) - peak);
      sums += weights;
      Store(weights, numbers + i);
    }
    float sum = 0;
    for (int lane = 0; lane < kLanes; ++lane) sum += sums[lane];
    const float inverse = 1 / sum;
    for (int64_t i = 0; i < count; i += kLanes) Store(Load(numbers + i) * inverse, numbers + i);
  }
};

}  // namespace ttq::runtime
