#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

// The inner loops, once for each instruction set. Values lie pixel by pixel, with their channels together.
namespace ttq::runtime {

// Filters are worked on in blocks of this many. A block reads its window as segments of neighbouring inputs, and so can
// leave out those where all its weights are zero.
constexpr int64_t kBlockFilters = 16;
constexpr int64_t kSegmentInputs = 12;
constexpr int64_t kSegmentWeights = kBlockFilters * kSegmentInputs;
// The largest level at which two products of a level and a byte fit into 16 bits.
constexpr int kLargestLevel = 64;

// Segments whose products cannot overflow sums of 16 bits that begin at `starts`. Each filter has two such sums: of the
// first two and of the last two of every four inputs.
struct alignas(32) Run {
  std::array<int16_t, 2 * kBlockFilters> starts;
  int64_t segments;
};

struct alignas(64) Block {
  // The output is sum * scale + shift + shortcut * shortcut_scale.
  std::array<float, kBlockFilters> scale;
  std::array<float, kBlockFilters> shift;
  std::array<float, kBlockFilters> shortcut_scale;
  // Cancels the starts of its runs.
  std::array<int32_t, kBlockFilters> correction;
  int64_t first_segment;
  int64_t segments;
  // There are no runs if even one segment could overflow.
  int64_t first_run;
  int64_t runs;
};

// For an output pixel: where its window, its first channel and that of its shortcut begin, in elements.
struct Place {
  int32_t input;
  int32_t output;
  int32_t shortcut;
};

// Some blocks of a convolution, at some pixels.
struct Convolution {
  const Block* blocks;
  int64_t first_block;
  int64_t last_block;
  const Place* places;
  int64_t pixels;
  // Each segment's distance from the beginning of the window.
  const int32_t* segment_offsets;
  const Run* runs;
  // For each segment, floats as [input][filter], or levels as [input / 4][filter][input % 4].
  const void* weights;
  // The shortcut has the input's type, and may be null. Bytes are rounded and saturated, and floats clamped.
  const void* input;
  const void* shortcut;
  void* output;
  float low;
  float high;
};

// A packed row has two bits a weight, in groups of 256: bits 2i and 2i + 1 of byte j are the code of weight 64i + j.
constexpr int64_t kGroupWeights = 256;
constexpr int64_t kGroupBytes = 64;

// For each filter of a block, the codes of 16 weights: bits 2i and 2i + 1 of byte j are the code of weight 4i + j.
constexpr int64_t kWordInputs = 16;
using CodeWords = std::array<uint32_t, kBlockFilters>;
// For each code and each filter of a block, what the code stands for: a float, or a level in each of the four bytes.
using CodeTable = std::array<std::array<uint32_t, kBlockFilters>, 4>;

// A token is rounded to bytes in parts of this many channels, so that an outlier coarsens only its own part.
constexpr int64_t kPartSegments = 8;
constexpr int64_t kPartInputs = kPartSegments * kSegmentInputs;

// Within a part, a byte stands for byte * step + lowest.
struct PartRange {
  float step;
  float lowest;
};

// One block of filters, on the channels of some tokens. The output is sum * scale + shift + shortcut, clamped.
struct Product {
  const Place* places;
  int64_t tokens;
  int64_t inputs;
  // Floats as [input][filter].
  const void* weights;
  const float* scale;
  const float* shift;
  const void* input;
  // May be null.
  const float* shortcut;
  float* output;
  float low;
  float high;
  // The rest is for bytes: the ranges as [token][part], the levels as a convolution with a block for each part, and
  // their sums as [part][filter].
  const PartRange* ranges;
  const Convolution* levels;
  const float* level_sums;
};

struct TokenKernels {
  // These two write the weights of `count` words, as Convolution::weights has them.
  void (*unpack_floats)(const CodeTable& table, const CodeWords* words, int64_t count, void* weights);
  void (*unpack_levels)(const CodeTable& table, const CodeWords* words, int64_t count, void* weights);
  // A token to bytes, each part in the smallest range that holds its numbers and zero.
  void (*round)(const float* numbers, int64_t count, uint8_t* bytes, PartRange* ranges);
  void (*multiply_floats)(const Product&);
  void (*multiply_bytes)(const Product&);
  // These work in place, on a multiple of kBlockFilters.
  void (*gelu)(float* numbers, int64_t count);
  void (*gelu_tanh)(float* numbers, int64_t count);
  void (*softmax)(float* numbers, int64_t count);
};

struct Kernels {
  std::string_view name;
  void (*floats_to_floats)(const Convolution&);
  void (*floats_to_bytes)(const Convolution&);
  void (*bytes_to_bytes)(const Convolution&);
  void (*bytes_to_floats)(const Convolution&);
  // From floats to floats, where each filter reads only its own channel. A segment is then one pixel of the window.
  void (*depthwise)(const Convolution&);
  // The dot product of a packed row, whose four codes stand for `values`.
  float (*packed_dot_floats)(const uint8_t* codes, const float* values, const float* input, int64_t groups);
  int64_t (*packed_dot_bytes)(const uint8_t* codes, const int8_t* values, const uint8_t* input, int64_t groups);
  TokenKernels tokens;
};

// Each is defined only where the compiler knows its instructions.
extern const Kernels kAvx512Kernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kPortableKernels;
// Stands for running each node by its operator's plain evaluation, in float.
inline constexpr Kernels kNoKernels = {.name = "none"};

// Those that this processor can run, the fastest first.
std::vector<const Kernels*> UsableKernels();

// The fastest, unless the variable TTQ_KERNELS names others. Throws InputError if it names none that are usable.
const Kernels& ChosenKernels();

}  // namespace ttq::runtime
