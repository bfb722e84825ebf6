#pragma once

#include <array>

#include "worker/trainer/kernels/vectors.h"
#include "worker/trainer/kernels/winograd_transforms.h"

namespace ttq::kernels {

// Takes a block of tiles from images to their points, and back.
template <typename Isa, typename Number>
class WinogradTiles {
  using Simd = Vectors<Isa>;
  using Vector = Simd::Vector;
  using Transforms = WinogradTransforms<Isa>;
  static constexpr int64_t kTile = Conv::kTile;

 public:
  // As [point, tile, channel].
  struct Points {
    float* data;
    int64_t channels;
    // With a gap, or the points would share their sets in the cache.
    int64_t stride;

    float* At(int64_t point, int64_t tile) const { return data + (point * stride) + (tile * channels); }
  };

  WinogradTiles(const Conv& conv, float* scratch)
      : conv_(conv),
        inputs_(Take(scratch, conv.inputs)),
        outputs_(Take(scratch, conv.outputs)),
        unused_(reinterpret_cast<Number*>(scratch)),
        zeros_(unused_ + conv.outputs) {
    std::memset(zeros_, 0, (conv.inputs + conv.outputs) * sizeof(Number));
  }

  const Points& inputs() const { return inputs_; }
  const Points& outputs() const { return outputs_; }

  void ReadInputs(Span block, const void* x) const { Read<6, Transforms::FromInputs>(block, x, inputs_); }
  void ReadGradients(Span block, const void* dy) const {
    Read<kTile, Transforms::FromOutputGradients>(block, dy, outputs_);
  }

  void WriteOutputs(Span block, const Finish& finish, void* y) const {
    if (finish.scale == nullptr && finish.shortcut == nullptr && !finish.relu) {
      Write<false>(block, finish, y);
    } else {
      Write<true>(block, finish, y);
    }
  }

 private:
  // Walks over the tiles, which saves dividing for each.
  class Cursor {
   public:
    Cursor(const Conv& conv, int64_t tile)
        : height_(conv.height),
          width_(conv.width),
          image_(tile / conv.TilesPerImage()),
          top_(tile % conv.TilesPerImage() / conv.TilesInRow() * kTile),
          left_(tile % conv.TilesInRow() * kTile) {}

    void Advance() {
      left_ += kTile;
      if (left_ < width_) return;
      left_ = 0;
      top_ += kTile;
      if (top_ < height_) return;
      top_ = 0;
      ++image_;
    }

    // The addresses of the square of pixels around the tile.
    template <int64_t Side, typename Item>
    [[gnu::always_inline]] std::array<Item*, Side * Side> Square(Item* images, int64_t channels, Item* outside) const {
      const int64_t top = top_ - ((Side - kTile) / 2);
      const int64_t left = left_ - ((Side - kTile) / 2);
      std::array<Item*, Side * Side> pixels;
      for (int64_t row = 0; row < Side; ++row) {
        const int64_t first = ((((image_ * height_) + top + row) * width_) + left) * channels;
        const bool has_row = top + row >= 0 && top + row < height_;
        for (int64_t column = 0; column < Side; ++column) {
          const bool inside = has_row && left + column >= 0 && left + column < width_;
          pixels[(row * Side) + column] = inside ? images + first + (column * channels) : outside;
        }
      }
      return pixels;
    }

   private:
    int64_t height_;
    int64_t width_;
    int64_t image_;
    int64_t top_;
    int64_t left_;
  };

  Points Take(float*& scratch, int64_t channels) const {
    const Points points{.data = scratch, .channels = channels, .stride = (conv_.Block() * channels) + kPanel};
    scratch += Conv::kPoints * points.stride;
    return points;
  }

  template <int64_t Side, auto Transform>
  [[gnu::noinline]] void Read(Span block, const void* images, const Points points) const {
    Cursor cursor(conv_, block.begin);
    for (int64_t tile = 0; tile < block.end - block.begin; ++tile, cursor.Advance()) {
      const auto pixels =
          cursor.template Square<Side, const Number>(static_cast<const Number*>(images), points.channels, zeros_);
      for (int64_t channel = 0; channel < points.channels; channel += Simd::kLanes) {
        Transforms::template Square<Side, 6, Transform>(
            [&](int64_t pixel) { return Simd::Load(pixels[pixel] + channel); },
            [&](int64_t point, Vector value) { Simd::Store(points.At(point, tile) + channel, value); });
      }
    }
  }

  template <bool Finishes>
  [[gnu::noinline]] void Write(Span block, const Finish finish, void* images) const {
    const Points points = outputs_;
    const auto* shortcut = static_cast<const Number*>(finish.shortcut);
    Cursor cursor(conv_, block.begin);
    for (int64_t tile = 0; tile < block.end - block.begin; ++tile, cursor.Advance()) {
      const auto pixels = cursor.template Square<kTile>(static_cast<Number*>(images), points.channels, unused_);
      std::array<const Number*, kTile * kTile> added;
      if (Finishes && shortcut != nullptr) {
        added = cursor.template Square<kTile, const Number>(shortcut, points.channels, zeros_);
      }
      for (int64_t channel = 0; channel < points.channels; channel += Simd::kLanes) {
        Transforms::template Square<6, kTile, Transforms::ToOutputs>(
            [&](int64_t point) { return Simd::Load(points.At(point, tile) + channel); },
            [&](int64_t pixel, Vector value) {
              if (Finishes && finish.scale != nullptr) value = Simd::ScaleAndShift(value, finish, channel);
              if (Finishes && shortcut != nullptr) value += Simd::Load(added[pixel] + channel);
              Simd::Store(pixels[pixel] + channel, Finishes && finish.relu ? Simd::Relu(value) : value);
            });
      }
    }
  }

  Conv conv_;
  Points inputs_;
  Points outputs_;
  // These stand in for the pixels beyond an image's edge.
  Number* unused_;
  Number* zeros_;
};

}  // namespace ttq::kernels
