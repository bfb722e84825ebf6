#include "data/image/resample_avx2.h"

#ifdef __x86_64__
#include <immintrin.h>

#include <algorithm>
#include <array>

namespace ttq {
namespace {

// The fast multiplication takes two pairs of 16 bits. A weight has 23, so its low and its high bits are summed apart.
constexpr int kLowBits = 11;
// Loads and stores may reach this far beyond the bytes that they are for.
constexpr int64_t kSlack = 32;
// The new pixels of a row that are made at once. Each half of four vectors has one.
constexpr int64_t kGroup = 8;

// Of two neighbouring taps.
struct WeightPair {
  explicit WeightPair(const int32_t* weights)
      : low((weights[0] % (1 << kLowBits)) | ((weights[1] % (1 << kLowBits)) << 16)),
        high((weights[0] >> kLowBits) | ((weights[1] >> kLowBits) << 16)) {}

  int32_t low;
  int32_t high;
};

// Eight weighted sums.
struct Sums {
  [[gnu::target("avx2")]] Sums() : low(_mm256_set1_epi32(Taps::kHalf)), high(_mm256_setzero_si256()) {}

  [[gnu::target("avx2")]] void Add(__m256i pairs, __m256i low_weights, __m256i high_weights) {
    low = _mm256_add_epi32(low, _mm256_madd_epi16(pairs, low_weights));
    high = _mm256_add_epi32(high, _mm256_madd_epi16(pairs, high_weights));
  }

  [[gnu::target("avx2")]] __m256i Rounded() const {
    return _mm256_srai_epi32(_mm256_add_epi32(low, _mm256_slli_epi32(high, kLowBits)), Taps::kFractionBits);
  }

  __m256i low;
  __m256i high;
};

[[gnu::target("avx2")]] __m256i Load(const void* bytes) {
  return _mm256_loadu_si256(static_cast<const __m256i*>(bytes));
}

[[gnu::target("avx2"), gnu::always_inline]] inline __m256i ToBytes(const std::array<Sums, 4>& sums) {
  return _mm256_packus_epi16(_mm256_packs_epi32(sums[0].Rounded(), sums[1].Rounded()),
                             _mm256_packs_epi32(sums[2].Rounded(), sums[3].Rounded()));
}

// The columns' taps in the order in which ResampleRowByPlan loads them. The last pixel repeats to fill its group.
struct ColumnPlan {
  ColumnPlan(const Taps& taps, int64_t channels) : pairs(taps.length / 2) {
    const int64_t count = std::ssize(taps.firsts);
    offsets.resize((count + kGroup - 1) / kGroup * kGroup);
    weights.resize(offsets.size() * pairs * 8);
    for (int64_t x = 0; x < std::ssize(offsets); ++x) {
      const int64_t pixel = std::min(x, count - 1);
      offsets[x] = taps.firsts[pixel] * channels;
      for (int64_t pair = 0; pair < pairs; ++pair) {
        const WeightPair both(taps.WeightsOf(pixel) + (2 * pair));
        int32_t* half = &weights[(((x / kGroup * pairs) + pair) * 64) + (x % 4 * 16) + (x % kGroup / 4 * 4)];
        std::fill_n(half, 4, both.low);
        std::fill_n(half + 8, 4, both.high);
      }
    }
  }

  int64_t pairs;
  std::vector<int64_t> offsets;
  // By group, pair of taps and vector: the low bits' vector, then the high bits'.
  std::vector<int32_t> weights;
};

template <int kChannels>
[[gnu::target("avx2")]] void ResampleRowByPlan(const uint8_t* row, const ColumnPlan& plan, uint8_t* out) {
  // Puts each channel of two pixels side by side. With one channel, only the first pair counts.
  const __m256i to_pairs =
      _mm256_broadcastsi128_si256(_mm_setr_epi8(0, -1, kChannels, -1, 1, -1, 4, -1, 2, -1, 5, -1, -1, -1, -1, -1));
  const __m256i to_pixels =
      _mm256_broadcastsi128_si256(kChannels == 1 ? _mm_setr_epi32(0x0C080400, 0, 0, 0)
                                                 : _mm_setr_epi8(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0));
  const int32_t* weights = plan.weights.data();
  const int64_t pairs = plan.pairs;
  const int64_t* const end = plan.offsets.data() + plan.offsets.size();
  for (const int64_t* offsets = plan.offsets.data(); offsets < end; offsets += kGroup, out += kGroup * kChannels) {
    std::array<Sums, 4> sums{Sums(), Sums(), Sums(), Sums()};
    for (int64_t pair = 0; pair < pairs; ++pair) {
      const uint8_t* taps = row + (2 * pair * kChannels);
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i, weights += 16) {
        const __m256i bytes = _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(taps + offsets[i + 4]),
                                                  reinterpret_cast<const __m128i*>(taps + offsets[i]));
        sums[i].Add(_mm256_shuffle_epi8(bytes, to_pairs), Load(weights), Load(weights + 8));
      }
    }
    const __m256i pixels = _mm256_shuffle_epi8(ToBytes(sums), to_pixels);
    _mm_storeu_si128(reinterpret_cast<__m128i*>(out), _mm256_castsi256_si128(pixels));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(out + (kGroup / 2 * kChannels)), _mm256_extracti128_si256(pixels, 1));
  }
}

// Makes one row of the rows from `first` on.
[[gnu::target("avx2")]] void BlendRows(const uint8_t* first, int64_t stride, const std::vector<WeightPair>& weights,
                                       uint8_t* out) {
  const __m256i zero = _mm256_setzero_si256();
  for (int64_t x = 0; x < stride; x += 32) {
    std::array<Sums, 4> sums{Sums(), Sums(), Sums(), Sums()};
    const uint8_t* upper = first + x;
    for (const WeightPair& pair : weights) {
      const __m256i low = _mm256_set1_epi32(pair.low);
      const __m256i high = _mm256_set1_epi32(pair.high);
      const __m256i left = _mm256_unpacklo_epi8(Load(upper), Load(upper + stride));
      const __m256i right = _mm256_unpackhi_epi8(Load(upper), Load(upper + stride));
      sums[0].Add(_mm256_unpacklo_epi8(left, zero), low, high);
      sums[1].Add(_mm256_unpackhi_epi8(left, zero), low, high);
      sums[2].Add(_mm256_unpacklo_epi8(right, zero), low, high);
      sums[3].Add(_mm256_unpackhi_epi8(right, zero), low, high);
      upper += 2 * stride;
    }
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out + x), ToBytes(sums));
  }
}

}  // namespace

Image ResampleWithAvx2(const Image& image, const Taps& rows, const Taps& columns) {
  const auto [channels, height, width] = image.size;
  Image result{.size = {.channels = channels, .height = std::ssize(rows.firsts), .width = std::ssize(columns.firsts)}};
  const int64_t top = rows.firsts.front();
  const int64_t bottom = rows.firsts.back() + rows.counts.back();
  const int64_t stride = result.size.width * channels;
  const ColumnPlan plan(columns, channels);
  const int64_t bytes_loaded = ((columns.firsts.back() + columns.length) * channels) + kSlack;
  // One more row, for a last tap whose weight is 0.
  std::vector<uint8_t> narrow(((bottom - top + 1) * stride) + kSlack);
  std::vector<uint8_t> padded;
  for (int64_t y = top; y < bottom; ++y) {
    const uint8_t* row = &image.pixels[y * width * channels];
    if ((height - y) * width * channels < bytes_loaded) {
      padded.assign(row, row + (width * channels));
      padded.resize(bytes_loaded);
      row = padded.data();
    }
    (channels == 1 ? ResampleRowByPlan<1> : ResampleRowByPlan<3>)(row, plan, &narrow[(y - top) * stride]);
  }

  result.pixels.resize(result.size.Values() + kSlack);
  std::vector<WeightPair> weights;
  for (int64_t y = 0; y < result.size.height; ++y) {
    weights.clear();
    for (int64_t tap = 0; tap < rows.counts[y]; tap += 2) weights.emplace_back(rows.WeightsOf(y) + tap);
    BlendRows(&narrow[(rows.firsts[y] - top) * stride], stride, weights, &result.pixels[y * stride]);
  }
  result.pixels.resize(result.size.Values());
  return result;
}

}  // namespace ttq
#endif
