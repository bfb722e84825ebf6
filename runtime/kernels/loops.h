#pragma once

#include <cstring>
#include <type_traits>

#include "runtime/kernels/kernels.h"
#include "runtime/kernels/token_loops.h"

namespace ttq::runtime {

// The kernels, in terms of what differs between instruction sets. An `Isa` has:
//
//   Floats, Ints    vectors of kLanes numbers
//   Bytes           a vector of the same size, of signed bytes
//   kPixels         how many pixels' sums fit into its registers
//   LoadBytes       widens kLanes bytes
//   StoreBytes      rounds and saturates a block's outputs
//   Lookup          picks one of four values by the low two bits of each code
//   Accumulate      sets the sums of a block's levels times the bytes in each window
//   PackedDot       as Kernels::packed_dot_bytes, for few enough groups that 32 bits hold the sum
//
// It must be local to its file, so that the linker cannot give one set's code to another.
template <typename Isa>
class Loops {
 public:
  static constexpr Kernels Table(std::string_view name) noexcept {
    return {.name = name,
            .floats_to_floats = Convolve<float, float>,
            .floats_to_bytes = Convolve<float, uint8_t>,
            .bytes_to_bytes = Convolve<uint8_t, uint8_t>,
            .bytes_to_floats = Convolve<uint8_t, float>,
            .depthwise = Convolve<float, float, true>,
            .packed_dot_floats = PackedDotFloats,
            .packed_dot_bytes = PackedDotBytes,
            .tokens = TokenLoops<Isa>::Table()};
  }

 private:
  using Floats = Isa::Floats;
  using Ints = Isa::Ints;
  template <typename Vector>
  using PerFilter = std::array<Vector, kBlockFilters / Isa::kLanes>;

  static constexpr int64_t kVectors = kBlockFilters / Isa::kLanes;
  // Few enough pixels that their windows stay in the cache while the blocks take turns.
  static constexpr int64_t kChunkPixels = 96;

  static Floats Load(const float* numbers) {
    Floats vector;
    std::memcpy(&vector, numbers, sizeof vector);
    return vector;
  }
  static Floats Load(const uint8_t* bytes) { return __builtin_convertvector(Isa::LoadBytes(bytes), Floats); }

  template <size_t Pixels>
  [[gnu::always_inline]] static void AccumulateFloats(const std::array<const float*, Pixels>& windows,
                                                      const Convolution& task, const Block& block,
                                                      std::array<PerFilter<Floats>, Pixels>& sums) {
    sums = {};
    const float* weights = static_cast<const float*>(task.weights) + (block.first_segment * kSegmentWeights);
    for (int64_t segment = block.first_segment; segment < block.first_segment + block.segments; ++segment) {
      const int64_t offset = task.segment_offsets[segment];
#pragma GCC unroll 4
      for (int64_t input = offset; input < offset + kSegmentInputs; ++input, weights += kBlockFilters) {
#pragma GCC unroll 16
        for (size_t pixel = 0; pixel < Pixels; ++pixel) {
#pragma GCC unroll 4
          for (int64_t v = 0; v < kVectors; ++v) {
            sums[pixel][v] += Load(weights + (v * Isa::kLanes)) * windows[pixel][input];
          }
        }
      }
    }
  }

  template <size_t Pixels>
  [[gnu::always_inline]] static void AccumulateDepthwise(const std::array<const float*, Pixels>& windows,
                                                         const Convolution& task, const Block& block,
                                                         std::array<PerFilter<Floats>, Pixels>& sums) {
    sums = {};
    for (int64_t segment = block.first_segment; segment < block.first_segment + block.segments; ++segment) {
      const float* weights = static_cast<const float*>(task.weights) + (segment * kBlockFilters);
      const int64_t offset = task.segment_offsets[segment];
#pragma GCC unroll 16
      for (size_t pixel = 0; pixel < Pixels; ++pixel) {
#pragma GCC unroll 4
        for (int64_t v = 0; v < kVectors; ++v) {
          sums[pixel][v] += Load(weights + (v * Isa::kLanes)) * Load(windows[pixel] + offset + (v * Isa::kLanes));
        }
      }
    }
  }

  template <typename Input, typename Output, bool HasShortcut, typename Sums>
  [[gnu::always_inline]] static void Finish(const Convolution& task, int64_t index, const Place* places,
                                            const Sums& sums) {
    const Block& block = task.blocks[index];
    const auto* shortcut = static_cast<const Input*>(task.shortcut);
    auto* output = static_cast<Output*>(task.output) + (index * kBlockFilters);
    PerFilter<Floats> scale;
    PerFilter<Floats> shift;
    PerFilter<Floats> shortcut_scale;
    for (int64_t v = 0; v < kVectors; ++v) {
      scale[v] = Load(&block.scale[v * Isa::kLanes]);
      shift[v] = Load(&block.shift[v * Isa::kLanes]);
      shortcut_scale[v] = Load(&block.shortcut_scale[v * Isa::kLanes]);
    }
#pragma GCC unroll 16
    for (size_t pixel = 0; pixel < std::tuple_size_v<Sums>; ++pixel) {
      PerFilter<Floats> results;
#pragma GCC unroll 4
      for (int64_t v = 0; v < kVectors; ++v) {
        // NOLINTNEXTLINE(misc-const-correctness): other instances change it.
        Floats result = (__builtin_convertvector(sums[pixel][v], Floats) * scale[v]) + shift[v];
        if constexpr (HasShortcut) {
          result +=
              Load(shortcut + places[pixel].shortcut + (index * kBlockFilters) + (v * Isa::kLanes)) * shortcut_scale[v];
        }
        if constexpr (std::is_same_v<Output, float>) {
          result = result < task.low ? task.low : result;
          result = result > task.high ? task.high : result;
          std::memcpy(output + places[pixel].output + (v * Isa::kLanes), &result, sizeof result);
        }
        results[v] = result;
      }
      if constexpr (std::is_same_v<Output, uint8_t>) Isa::StoreBytes(results, output + places[pixel].output);
    }
  }

  template <typename Input, typename Output, bool IsDepthwise, size_t Pixels>
  [[gnu::noinline]] static void Tiles(const Convolution& task, int64_t index, const Place* places, const Place* end) {
    for (; places < end; places += Pixels) {
      std::array<const Input*, Pixels> windows;
#pragma GCC unroll 16
      for (size_t pixel = 0; pixel < Pixels; ++pixel) {
        windows[pixel] = static_cast<const Input*>(task.input) + places[pixel].input;
      }
      std::array<PerFilter<std::conditional_t<std::is_same_v<Input, float>, Floats, Ints>>, Pixels> sums;
      if constexpr (IsDepthwise) {
        AccumulateDepthwise(windows, task, task.blocks[index], sums);
      } else if constexpr (std::is_same_v<Input, float>) {
        AccumulateFloats(windows, task, task.blocks[index], sums);
      } else {
        Isa::Accumulate(windows, task, task.blocks[index], sums);
      }
      if (task.shortcut == nullptr) {
        Finish<Input, Output, false>(task, index, places, sums);
      } else {
        Finish<Input, Output, true>(task, index, places, sums);
      }
    }
  }

  template <typename Input, typename Output, bool IsDepthwise = false>
  static void Convolve(const Convolution& task) {
    for (int64_t first = 0; first < task.pixels; first += kChunkPixels) {
      const int64_t count = task.pixels - first < kChunkPixels ? task.pixels - first : kChunkPixels;
      const Place* begin = task.places + first;
      const Place* end = begin + count;
      const Place* fours = end - (count % Isa::kPixels);
      const Place* ones = end - ((end - fours) % 4);
      for (int64_t block = task.first_block; block < task.last_block; ++block) {
        Tiles<Input, Output, IsDepthwise, Isa::kPixels>(task, block, begin, fours);
        Tiles<Input, Output, IsDepthwise, 4>(task, block, fours, ones);
        Tiles<Input, Output, IsDepthwise, 1>(task, block, ones, end);
      }
    }
  }

  static float PackedDotFloats(const uint8_t* codes, const float* values, const float* input, int64_t groups) {
    Floats table;
    for (int lane = 0; lane < Isa::kLanes; ++lane) table[lane] = values[lane % 4];
    std::array<Floats, 4> sums{};
    for (; groups > 0; --groups, codes += kGroupBytes, input += kGroupWeights) {
      for (int64_t byte = 0; byte < kGroupBytes; byte += Isa::kLanes) {
        const Ints packed = Isa::LoadBytes(codes + byte);
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) {
          sums[i] += Isa::Lookup(table, packed >> (2 * i)) * Load(input + (i * kGroupBytes) + byte);
        }
      }
    }
    const Floats all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    float sum = 0;
    for (int lane = 0; lane < Isa::kLanes; ++lane) sum += all[lane];
    return sum;
  }

  static int64_t PackedDotBytes(const uint8_t* codes, const int8_t* values, const uint8_t* input, int64_t groups) {
    constexpr int64_t kMostGroups = 256;
    int64_t sum = 0;
    for (int64_t first = 0; first < groups; first += kMostGroups) {
      const Ints part = Isa::PackedDot(codes + (first * kGroupBytes), values, input + (first * kGroupWeights),
                                       groups - first < kMostGroups ? groups - first : kMostGroups);
      for (int lane = 0; lane < Isa::kLanes; ++lane) sum += part[lane];
    }
    return sum;
  }
};

}  // namespace ttq::runtime
