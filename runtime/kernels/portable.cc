#include "runtime/kernels/loops.h"

namespace ttq::runtime {
namespace {

// Vectors of a size that SSE2 and NEON have, and plain loops.
struct Portable {
  using Floats [[gnu::vector_size(16)]] = float;
  using Ints [[gnu::vector_size(16)]] = int32_t;
  using Bytes [[gnu::vector_size(16)]] = int8_t;

  static constexpr int kLanes = 4;
  static constexpr size_t kPixels = 4;

  static Ints LoadBytes(const uint8_t* bytes) { return Ints{bytes[0], bytes[1], bytes[2], bytes[3]}; }
  static Floats Lookup(Floats table, Ints codes) {
    return Floats{table[codes[0] & 3], table[codes[1] & 3], table[codes[2] & 3], table[codes[3] & 3]};
  }

  static void StoreBytes(const std::array<Floats, 4>& results, uint8_t* output) {
    for (const Floats result : results) {
      const Floats positive = result > 0 ? result : 0;
      // Adding 2^23 rounds to a whole number, and leaves it in the lowest bits.
      const Ints rounded = __builtin_bit_cast(Ints, (positive < 255 ? positive : 255) + 0x1p23F);
      for (int lane = 0; lane < kLanes; ++lane) *output++ = static_cast<uint8_t>(rounded[lane]);
    }
  }

  template <size_t Pixels>
  static void Accumulate(const std::array<const uint8_t*, Pixels>& windows, const Convolution& task, const Block& block,
                         std::array<std::array<Ints, 4>, Pixels>& sums) {
    using Shorts [[gnu::vector_size(16)]] = int16_t;
    sums = {};
    const int8_t* levels = static_cast<const int8_t*>(task.weights) + (block.first_segment * kSegmentWeights);
    for (int64_t segment = block.first_segment; segment < block.first_segment + block.segments; ++segment) {
      for (int64_t input = 0; input < kSegmentInputs; input += 4) {
        for (int v = 0; v < 4; ++v, levels += sizeof(Shorts)) {
          Shorts pairs;
          std::memcpy(&pairs, levels, sizeof pairs);
          const Shorts even = (pairs << 8) >> 8;
          const Shorts odd = pairs >> 8;
          for (size_t pixel = 0; pixel < Pixels; ++pixel) {
            int32_t word = 0;
            std::memcpy(&word, windows[pixel] + task.segment_offsets[segment] + input, sizeof word);
            const Shorts bytes = __builtin_bit_cast(Shorts, Ints{} + word);
            const Ints halves = __builtin_bit_cast(Ints, (even * (bytes & 255)) + (odd * ((bytes >> 8) & 255)));
            sums[pixel][v] += ((halves << 16) >> 16) + (halves >> 16);
          }
        }
      }
    }
  }

  static Ints PackedDot(const uint8_t* codes, const int8_t* values, const uint8_t* input, int64_t groups) {
    // The sums of the inputs that have each code.
    Ints sums{};
    for (; groups > 0; --groups, codes += kGroupBytes, input += kGroupWeights) {
      for (int code = 0; code < 4; ++code) {
        uint16_t sum = 0;
        for (int i = 0; i < 4; ++i) {
          for (int64_t byte = 0; byte < kGroupBytes; ++byte) {
            sum += ((codes[byte] >> (2 * i)) & 3) == code ? input[(i * kGroupBytes) + byte] : 0;
          }
        }
        sums[code] += sum;
      }
    }
    return sums * Ints{values[0], values[1], values[2], values[3]};
  }
};

}  // namespace

constinit const Kernels kPortableKernels = Loops<Portable>::Table("portable");

}  // namespace ttq::runtime
