#include <immintrin.h>

#include "runtime/kernels/loops.h"

namespace ttq::runtime {
namespace {

struct Avx2 {
  using Floats [[gnu::vector_size(32)]] = float;
  using Ints [[gnu::vector_size(32)]] = int32_t;
  using Bytes [[gnu::vector_size(32)]] = int8_t;
  template <size_t Pixels>
  using Sums = std::array<std::array<Ints, 2>, Pixels>;

  static constexpr int kLanes = 8;
  static constexpr size_t kPixels = 6;
  static constexpr std::array<int16_t, 16> kOnes = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

  static __m256i Raw(Ints vector) { return __builtin_bit_cast(__m256i, vector); }
  static Ints Typed(__m256i vector) { return __builtin_bit_cast(Ints, vector); }
  static Ints Load(const void* bytes) { return Typed(_mm256_loadu_si256(static_cast<const __m256i*>(bytes))); }
  static Ints LoadBytes(const uint8_t* bytes) { return Typed(_mm256_cvtepu8_epi32(_mm_loadu_si64(bytes))); }
  static Ints AddNeighbours(Ints shorts) { return Typed(_mm256_madd_epi16(Raw(shorts), _mm256_set1_epi16(1))); }
  static Floats Lookup(Floats table, Ints codes) { return _mm256_permutevar_ps(table, Raw(codes)); }

  static void StoreBytes(const std::array<Floats, 2>& results, uint8_t* output) {
    // What is too large for 32 bits would convert to the lowest number.
    const auto round = [](Floats result) { return _mm256_cvtps_epi32(_mm256_min_ps(result, _mm256_set1_ps(255))); };
    const __m256i shorts = _mm256_packs_epi32(round(results[0]), round(results[1]));
    const __m128i bytes = _mm_packus_epi16(_mm256_castsi256_si128(shorts), _mm256_extracti128_si256(shorts, 1));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(output), _mm_shuffle_epi32(bytes, _MM_SHUFFLE(3, 1, 2, 0)));
  }

  template <bool Wide>
  [[gnu::always_inline]] static void Add(Ints& sum, Ints products) {
    if constexpr (Wide) {
      asm volatile("vpmaddwd %2, %1, %1; vpaddd %1, %0, %0" : "+x"(sum), "+x"(products) : "m"(kOnes));
    } else {
      asm volatile("vpaddw %1, %0, %0" : "+x"(sum) : "x"(products));
    }
  }

  // In assembly, since the compiler would reorder the sums and run out of registers. Zen 3 spreads the instructions
  // over its units best when both multiplications come first.
  template <bool Wide>
  [[gnu::always_inline]] static void MultiplyAdd(std::array<Ints, 2>& sums, Ints bytes, Ints first, Ints second) {
    Ints products;
    asm volatile("vpmaddubsw %2, %1, %0; vpmaddubsw %3, %1, %1"
                 : "=&x"(products), "+&x"(bytes)
                 : "x"(first), "x"(second));
    Add<Wide>(sums[0], products);
    Add<Wide>(sums[1], bytes);
  }

  template <bool Wide, size_t Pixels>
  [[gnu::always_inline]] static void AddSegments(const std::array<const uint8_t*, Pixels>& windows,
                                                 const int32_t*& offsets, const int8_t*& levels, int64_t count,
                                                 Sums<Pixels>& sums) {
    for (const int32_t* end = offsets + count; offsets != end; ++offsets) {
      const int64_t offset = *offsets;
#pragma GCC unroll 3
      for (int64_t input = 0; input < kSegmentInputs; input += 4, levels += 4 * kBlockFilters) {
        const Ints first = Load(levels);
        const Ints second = Load(levels + sizeof first);
#pragma GCC unroll 6
        for (size_t pixel = 0; pixel < Pixels; ++pixel) {
          const Ints bytes = Typed(_mm256_broadcastd_epi32(_mm_loadu_si32(windows[pixel] + offset + input)));
          MultiplyAdd<Wide>(sums[pixel], bytes, first, second);
        }
      }
    }
  }

  // Sums of 16 bits take one multiplication for 32 products, where those of 32 bits take two.
  template <size_t Pixels>
  [[gnu::always_inline]] static void Accumulate(const std::array<const uint8_t*, Pixels>& windows,
                                                const Convolution& task, const Block& block, Sums<Pixels>& sums) {
    const int32_t* offsets = task.segment_offsets + block.first_segment;
    const int8_t* levels = static_cast<const int8_t*>(task.weights) + (block.first_segment * kSegmentWeights);
    Sums<Pixels> held;
    const auto fill = [](Sums<Pixels>& each, const void* with) {
#pragma GCC unroll 6
      for (size_t pixel = 0; pixel < Pixels; ++pixel) {
        each[pixel] = {Load(with), Load(static_cast<const Ints*>(with) + 1)};
      }
    };
    if (block.runs == 0) {
      fill(held, block.correction.data());
      AddSegments<true>(windows, offsets, levels, block.segments, held);
      sums = held;
      return;
    }
    fill(sums, block.correction.data());
    for (const Run* run = task.runs + block.first_run; run != task.runs + block.first_run + block.runs; ++run) {
      fill(held, run->starts.data());
      AddSegments<false>(windows, offsets, levels, run->segments, held);
#pragma GCC unroll 6
      for (size_t pixel = 0; pixel < Pixels; ++pixel) {
        sums[pixel][0] += AddNeighbours(held[pixel][0]);
        sums[pixel][1] += AddNeighbours(held[pixel][1]);
      }
    }
  }

  static Ints PackedDot(const uint8_t* codes, const int8_t* values, const uint8_t* input, int64_t groups) {
    int32_t four_values = 0;
    std::memcpy(&four_values, values, sizeof four_values);
    // By the low and by the high two bits of a half byte.
    const __m256i low = _mm256_set1_epi32(four_values);
    const __m256i high = _mm256_shuffle_epi8(
        low, _mm256_setr_epi32(0, 0x01010101, 0x02020202, 0x03030303, 0, 0x01010101, 0x02020202, 0x03030303));
    const auto products = [](__m256i table, Ints halves, const uint8_t* bytes) {
      return AddNeighbours(
          Typed(_mm256_maddubs_epi16(Raw(Load(bytes)), _mm256_shuffle_epi8(table, Raw(halves & 0x0F0F0F0F)))));
    };
    Ints sum{};
    for (; groups > 0; --groups, codes += kGroupBytes, input += kGroupWeights) {
      for (int64_t byte = 0; byte < kGroupBytes; byte += sizeof sum) {
        const Ints packed = Load(codes + byte);
        sum += products(low, packed, input + byte) + products(high, packed, input + kGroupBytes + byte) +
               products(low, packed >> 4, input + (2 * kGroupBytes) + byte) +
               products(high, packed >> 4, input + (3 * kGroupBytes) + byte);
      }
    }
    return sum;
  }
};

}  // namespace

constinit const Kernels kAvx2Kernels = Loops<Avx2>::Table("avx2");

}  // namespace ttq::runtime
