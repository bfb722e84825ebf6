#pragma once

#include "worker/trainer/kernels/winograd_tiles.h"

namespace ttq::kernels {

// The convolutions that Loops describes.
template <typename Isa, typename Number>
class Winograd {
  using Simd = Vectors<Isa>;
  using Vector = Simd::Vector;
  using Transforms = WinogradTransforms<Isa>;
  using Tiles = WinogradTiles<Isa, Number>;
  static constexpr int64_t kLanes = Simd::kLanes;
  static constexpr int64_t kParts = kPanel / kLanes;
  static constexpr int64_t kPoints = Conv::kPoints;
  // So that the rows' sums fill most registers. They divide a block, and the number of inputs.
  static constexpr int64_t kTilesAtOnce = kParts == 1 ? 12 : 6;
  static constexpr int64_t kInputsAtOnce = kParts == 1 ? 16 : 4;

 public:
  static void WeightsToPoints(const Conv& conv, Span inputs, const float* weights, Taps taps, float* points) {
    ForEachVector(conv, inputs, [&](int64_t input, int64_t output) {
      const float* first = weights + (input * taps.input) + (output * taps.output);
      Transforms::template Square<3, 6, Transforms::FromWeights>(
          [&](int64_t tap) {
            Vector gathered{};
            for (int64_t lane = 0; lane < kLanes; ++lane) {
              gathered[lane] = first[(tap * taps.tap) + (lane * taps.output)];
            }
            return gathered;
          },
          [&](int64_t point, Vector value) { Simd::Store(points + IndexOf(conv, point, input, output), value); });
    });
  }

  static void PointsToGradient(const Conv& conv, Span inputs, const float* points, int64_t sets, float* gradient,
                               Taps taps) {
    ForEachVector(conv, inputs, [&](int64_t input, int64_t output) {
      float* first = gradient + (input * taps.input) + (output * taps.output);
      Transforms::template Square<6, 3, Transforms::ToWeightGradients>(
          [&](int64_t point) {
            Vector sum{};
            for (int64_t set = 0; set < sets; ++set) {
              sum += Simd::Load(points + IndexOf(conv, (set * kPoints) + point, input, output));
            }
            return sum;
          },
          [&](int64_t tap, Vector value) {
            for (int64_t lane = 0; lane < kLanes; ++lane) first[(tap * taps.tap) + (lane * taps.output)] = value[lane];
          });
    });
  }

  static void Convolve(const Conv& conv, Span all, const void* x, const float* weight_points, const Finish& finish,
                       void* y, float* scratch) {
    const Tiles tiles(conv, scratch);
    ForEachBlock(conv, all, [&](Span block, Span next) {
      const int64_t count = block.end - block.begin;
      const Prefetcher next_x(conv, next, x, conv.inputs);
      const Prefetcher this_y(conv, block, y, conv.outputs);
      const Prefetcher shortcut(conv, block, finish.shortcut, conv.outputs);
      // The products take whole groups of rows, and stray bits there could be slow subnormal numbers.
      for (int64_t point = 0; point < kPoints && count % kTilesAtOnce != 0; ++point) {
        std::memset(tiles.inputs().At(point, count), 0,
                    (kTilesAtOnce - (count % kTilesAtOnce)) * conv.inputs * sizeof(float));
      }
      tiles.ReadInputs(block, x);
      for (int64_t point = 0; point < kPoints; ++point) {
        next_x.FetchPart(point);
        this_y.FetchPart(point);
        shortcut.FetchPart(point);
        for (int64_t output = 0; output < conv.outputs; output += kPanel) {
          const Matrix weights{.data = weight_points + IndexOf(conv, point, 0, output), .row_stride = kPanel};
          for (int64_t tile = 0; tile < count; tile += kTilesAtOnce) {
            Multiply<kTilesAtOnce>({.data = tiles.inputs().At(point, tile), .row_stride = conv.inputs}, weights,
                                   conv.inputs, tiles.outputs().At(point, tile) + output, conv.outputs, false);
          }
        }
      }
      tiles.WriteOutputs(block, finish, y);
    });
  }

  static void WeightGradient(const Conv& conv, Span all, const void* x, const void* dy, float* points, float* scratch) {
    if (all.begin == all.end) std::memset(points, 0, kPoints * conv.PointStride() * sizeof(float));
    const Tiles tiles(conv, scratch);
    ForEachBlock(conv, all, [&](Span block, Span next) {
      const Prefetcher next_x(conv, next, x, conv.inputs);
      const Prefetcher next_dy(conv, next, dy, conv.outputs);
      tiles.ReadInputs(block, x);
      tiles.ReadGradients(block, dy);
      for (int64_t point = 0; point < kPoints; ++point) {
        next_x.FetchPart(point);
        next_dy.FetchPart(point);
        for (int64_t output = 0; output < conv.outputs; output += kPanel) {
          const Matrix gradients{.data = tiles.outputs().At(point, 0) + output, .row_stride = conv.outputs};
          for (int64_t input = 0; input < conv.inputs; input += kInputsAtOnce) {
            const Matrix transposed{
                .data = tiles.inputs().At(point, 0) + input, .row_stride = 1, .column_stride = conv.inputs};
            Multiply<kInputsAtOnce>(transposed, gradients, block.end - block.begin,
                                    points + IndexOf(conv, point, input, output), kPanel, block.begin != all.begin);
          }
        }
      }
    });
  }

 private:
  struct Matrix {
    const float* data;
    int64_t row_stride;
    int64_t column_stride = 1;
  };

  // The transforms would wait for memory, which is idle during the products. So each of those asks for a part of the
  // pixels that lie about where a block's tiles do.
  class Prefetcher {
   public:
    Prefetcher(const Conv& conv, Span tiles, const void* images, int64_t channels) {
      if (images == nullptr) return;
      const auto start = [&](int64_t tile) {
        return tile * conv.height * conv.width / conv.TilesPerImage() * channels;
      };
      first_ = static_cast<const Number*>(images) + start(tiles.begin);
      count_ = start(tiles.end) - start(tiles.begin);
    }

    void FetchPart(int64_t point) const {
      constexpr int64_t kCacheLine = 64 / sizeof(Number);
      for (int64_t i = count_ * point / kPoints; i < count_ * (point + 1) / kPoints; i += kCacheLine) {
        __builtin_prefetch(first_ + i, 0, 2);
      }
    }

   private:
    const Number* first_ = nullptr;
    int64_t count_ = 0;
  };

  // The product of [Rows, depth] and [depth, kPanel], which the registers hold.
  template <int64_t Rows>
  [[gnu::always_inline]] static void Multiply(Matrix left, Matrix right, int64_t depth, float* out, int64_t out_stride,
                                              bool adds) {
    std::array<std::array<Vector, kParts>, Rows> sums{};
    for (int64_t i = 0; i < depth; ++i) {
      std::array<Vector, kParts> line;
      for (int64_t part = 0; part < kParts; ++part) {
        line[part] = Simd::Load(right.data + (i * right.row_stride) + (part * kLanes));
      }
#pragma GCC unroll 16
      for (int64_t row = 0; row < Rows; ++row) {
        const float factor = left.data[(row * left.row_stride) + (i * left.column_stride)];
        for (int64_t part = 0; part < kParts; ++part) sums[row][part] += factor * line[part];
      }
    }
#pragma GCC unroll 16
    for (int64_t row = 0; row < Rows; ++row) {
      for (int64_t part = 0; part < kParts; ++part) {
        float* to = out + (row * out_stride) + (part * kLanes);
        Simd::Store(to, adds ? Simd::Load(to) + sums[row][part] : sums[row][part]);
      }
    }
  }

  // The weights' points are [point, output / kPanel, input, output % kPanel].
  static int64_t IndexOf(const Conv& conv, int64_t point, int64_t input, int64_t output) {
    return (point * conv.PointStride()) + (output / kPanel * kPanel * conv.inputs) + (input * kPanel) +
           (output % kPanel);
  }

  // Calls `visit` with each input and each vector's first output, in the order in which their points lie.
  static void ForEachVector(const Conv& conv, Span inputs, const auto& visit) {
    for (int64_t panel = 0; panel < conv.outputs; panel += kPanel) {
      for (int64_t input = inputs.begin; input < inputs.end; ++input) {
        for (int64_t output = panel; output < panel + kPanel; output += kLanes) visit(input, output);
      }
    }
  }

  // Calls `visit` with each block and the next.
  static void ForEachBlock(const Conv& conv, Span tiles, const auto& visit) {
    const auto from = [&](int64_t first) {
      return Span{.begin = first, .end = first + conv.Block() < tiles.end ? first + conv.Block() : tiles.end};
    };
    for (Span block = from(tiles.begin); block.begin < tiles.end; block = from(block.end)) {
      visit(block, from(block.end));
    }
  }
};

}  // namespace ttq::kernels
