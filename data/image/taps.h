#pragma once

#include <cstdint>
#include <vector>

namespace ttq {

// One axis of a new image: `count` pixels, each `step` old ones long, from `origin` on.
struct Sampling {
  double origin;
  double step;
  int64_t count;
};

// The old pixels that make up each new one along an axis, and their weights.
struct Taps {
  static constexpr int kFractionBits = 22;
  static constexpr int32_t kHalf = 1 << (kFractionBits - 1);

  // `size` is the old axis' length.
  Taps(const Sampling& axis, int64_t size);

  const int32_t* WeightsOf(int64_t pixel) const { return &weights[pixel * length]; }

  // For each new pixel, the first old one and their number.
  std::vector<int64_t> firsts;
  std::vector<int64_t> counts;
  // Each new pixel has this many weights, an even number. Those beyond its count are 0.
  int64_t length = 0;
  std::vector<int32_t> weights;
};

struct PixelRange {
  int64_t begin;
  int64_t end;
};

// The old pixels that the whole axis is made of.
PixelRange RangeRead(const Sampling& axis, int64_t size);

}  // namespace ttq
