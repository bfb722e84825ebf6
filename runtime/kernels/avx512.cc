// The tests also build this file with the instructions spelled out as loops, for processors that lack them.
#ifdef TTQ_EMULATE_AVX512
#include "tests/runtime/avx512_emulation.h"
#else
#include <immintrin.h>
#endif

#include "runtime/kernels/loops.h"

namespace ttq::runtime {
namespace {

struct Avx512 {
  using Floats [[gnu::vector_size(64)]] = float;
  using Ints [[gnu::vector_size(64)]] = int32_t;
  using Bytes [[gnu::vector_size(64)]] = int8_t;

  static constexpr int kLanes = 16;
  // Two units with a latency of four cycles.
  static constexpr size_t kPixels = 8;

  static __m512i Raw(Ints vector) { return __builtin_bit_cast(__m512i, vector); }
  static Ints Typed(__m512i vector) { return __builtin_bit_cast(Ints, vector); }
  static Ints Load(const void* bytes) {
    Ints vector;
    std::memcpy(&vector, bytes, sizeof vector);
    return vector;
  }
  static Ints Repeat(const void* four_bytes) {
    int32_t word = 0;
    std::memcpy(&word, four_bytes, sizeof word);
    return Ints{} + word;
  }
  static Ints LoadBytes(const uint8_t* bytes) {
    __m128i narrow;
    std::memcpy(&narrow, bytes, sizeof narrow);
    return Typed(_mm512_cvtepu8_epi32(narrow));
  }
  static Floats Lookup(Floats table, Ints codes) { return _mm512_permutevar_ps(table, Raw(codes)); }
  static Ints MultiplyAdd(Ints sum, Ints bytes, Ints levels) {
    return Typed(_mm512_dpbusd_epi32(Raw(sum), Raw(bytes), Raw(levels)));
  }

  static void StoreBytes(const std::array<Floats, 1>& results, uint8_t* output) {
    // What is too large for 32 bits converts to 2^31, which saturates like any other.
    const __m128i bytes = _mm512_cvtusepi32_epi8(_mm512_cvtps_epi32(results[0] > 0 ? results[0] : 0));
    std::memcpy(output, &bytes, sizeof bytes);
  }

  template <size_t Pixels>
  [[gnu::always_inline]] static void Accumulate(const std::array<const uint8_t*, Pixels>& windows,
                                                const Convolution& task, const Block& block,
                                                std::array<std::array<Ints, 1>, Pixels>& sums) {
    sums = {};
    const int8_t* levels = static_cast<const int8_t*>(task.weights) + (block.first_segment * kSegmentWeights);
    for (int64_t segment = block.first_segment; segment < block.first_segment + block.segments; ++segment) {
      const int64_t offset = task.segment_offsets[segment];
#pragma GCC unroll 3
      for (int64_t input = 0; input < kSegmentInputs; input += 4, levels += 4 * kBlockFilters) {
        const Ints each = Load(levels);
#pragma GCC unroll 8
        for (size_t pixel = 0; pixel < Pixels; ++pixel) {
          sums[pixel][0] = MultiplyAdd(sums[pixel][0], Repeat(windows[pixel] + offset + input), each);
        }
      }
    }
  }

  static Ints PackedDot(const uint8_t* codes, const int8_t* values, const uint8_t* input, int64_t groups) {
    const Ints table = Repeat(values);
    std::array<Ints, 4> sums{};
    for (; groups > 0; --groups, codes += kGroupBytes, input += kGroupWeights) {
      const Ints packed = Load(codes);
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) {
        const Ints levels = Typed(_mm512_shuffle_epi8(Raw(table), Raw((packed >> (2 * i)) & 0x03030303)));
        sums[i] = MultiplyAdd(sums[i], Load(input + (i * kGroupBytes)), levels);
      }
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
};

}  // namespace

constinit const Kernels kAvx512Kernels = Loops<Avx512>::Table("avx512");

}  // namespace ttq::runtime
