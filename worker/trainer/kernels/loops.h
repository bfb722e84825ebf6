#pragma once

#include <cstdint>

// What each instruction set provides, on plain pointers: a library's inline function that was compiled for one of them
// could be the copy that the linker keeps for all processors. Activations are `void*`, channels last, and either
// float32 or bf16. All arithmetic is float32.
namespace ttq::kernels {

// Numbers of channels must be multiples of this.
constexpr int64_t kPanel = 16;

struct Span {
  int64_t begin;
  int64_t end;
};

// relu(x * scale + shift + shortcut). The two that have a number for each channel may be null, and so may the shortcut.
struct Finish {
  const float* scale = nullptr;
  const float* shift = nullptr;
  const void* shortcut = nullptr;
  bool relu = false;
};

// A 3x3 convolution with a stride and a padding of 1, by Winograd's F(4x4, 3x3). A tile of 4x4 outputs becomes 36
// points, at each of which the convolution is a product of matrices: a quarter of the direct multiplications.
struct Conv {
  static constexpr int64_t kTile = 4;
  static constexpr int64_t kPoints = 36;

  int64_t height;
  int64_t width;
  int64_t inputs;
  int64_t outputs;

  [[gnu::always_inline]] int64_t TilesInRow() const { return (width + kTile - 1) / kTile; }
  [[gnu::always_inline]] int64_t TilesPerImage() const { return (height + kTile - 1) / kTile * TilesInRow(); }
  // Few enough tiles to stay in the cache, unless the weights are so many that fetching them costs more.
  [[gnu::always_inline]] int64_t Block() const { return inputs * outputs > 4096 ? 48 : 24; }
  // Between the weights' points. With a gap, or they would share their sets in the cache.
  [[gnu::always_inline]] int64_t PointStride() const { return (inputs * outputs) + kPanel; }
  // The floats that one call needs as `scratch`.
  [[gnu::always_inline]] int64_t ScratchSize() const {
    return (((kPoints * Block()) + 2) * (inputs + outputs)) + (2 * kPoints * kPanel);
  }
};

// The strides of a convolution's weights. Taps are numbered row by row.
struct Taps {
  int64_t tap;
  int64_t input;
  int64_t output;
};

// Some pixels of tensors that are [pixels, channels].
struct Pixels {
  int64_t begin;
  int64_t end;
  int64_t channels;
};

// The gradient g is dy where the ReLU let the number pass, and else 0.
struct Upstream {
  const void* dy;
  const void* x;
  const float* mean;
  // With a ReLU: what it gave or, to save reading that, what x alone went through.
  const void* y;
  Finish finish;
};

struct Loops {
  // The points are kPoints * PointStride() floats. Each call does some of the inputs.
  void (*weights_to_points)(const Conv& conv, Span inputs, const float* weights, Taps taps, float* points);
  // The other way, for a gradient. It adds up so many sets of points.
  void (*points_to_gradient)(const Conv& conv, Span inputs, const float* points, int64_t sets, float* gradient,
                             Taps taps);
  // Tiles are numbered through the batch.
  void (*convolve)(const Conv& conv, Span tiles, const void* x, const float* weight_points, const Finish& finish,
                   void* y, float* scratch);
  // Sets `points` to these tiles' part of the gradient by the weights' points.
  void (*weight_gradient)(const Conv& conv, Span tiles, const void* x, const void* dy, float* points, float* scratch);

  // With d = x - center, adds each channel's sum of d to `sums`, and that of d * d to the channels after those.
  void (*add_moments)(Pixels pixels, const void* x, const float* center, double* sums);
  void (*normalize)(Pixels pixels, const void* x, const Finish& finish, void* y);
  // As add_moments, for g and for g * (x - mean).
  void (*add_gradient_sums)(Pixels pixels, const Upstream& upstream, double* sums);
  // With `factors` as [3, channels]: dx = factors[0] * g + factors[1] * (x - mean) + factors[2]. Also writes g, unless
  // that is null.
  void (*input_gradient)(Pixels pixels, const Upstream& upstream, const float* factors, void* dx, void* g);
};

struct InstructionSet {
  const char* name;
  Loops fp32;
  Loops bf16;
};

// Call their loops only on a processor that has the instructions.
extern const InstructionSet kAvx2;
extern const InstructionSet kAvx512;

// The widest that this processor has, or null.
const InstructionSet* BestInstructionSet();

}  // namespace ttq::kernels
