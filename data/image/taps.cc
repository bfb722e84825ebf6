#include "data/image/taps.h"

#include <algorithm>
#include <cmath>

namespace ttq {
namespace {

// As std::llround, which is a call, for all but negative numbers.
int64_t Round(double number) {
  const auto whole = static_cast<int64_t>(number);
  return whole + (number - static_cast<double>(whole) >= 0.5 ? 1 : 0);
}

double Reach(const Sampling& axis) { return std::max(axis.step, 1.0); }

double Center(const Sampling& axis, int64_t pixel) {
  return axis.origin + ((static_cast<double>(pixel) + 0.5) * axis.step);
}

PixelRange RangeOf(const Sampling& axis, int64_t pixel, int64_t size) {
  const double center = Center(axis, pixel);
  const int64_t begin = std::clamp<int64_t>(Round(center - Reach(axis)), 0, size - 1);
  return {.begin = begin, .end = std::clamp<int64_t>(Round(center + Reach(axis)), begin + 1, size)};
}

}  // namespace

// Stored trials resume to the same weights only while every rounding here stays as it is.
Taps::Taps(const Sampling& axis, int64_t size) : firsts(axis.count), counts(axis.count) {
  for (int64_t i = 0; i < axis.count; ++i) {
    const PixelRange range = RangeOf(axis, i, size);
    firsts[i] = range.begin;
    counts[i] = range.end - range.begin;
    length = std::max(length, counts[i] + (counts[i] % 2));
  }
  weights.resize(axis.count * length);
  const double reach = Reach(axis);
  std::vector<double> heights(length);
  for (int64_t i = 0; i < axis.count; ++i) {
    const double center = Center(axis, i);
    double total = 0;
    for (int64_t tap = 0; tap < counts[i]; ++tap) {
      heights[tap] = std::max(0.0, 1 - (std::abs(static_cast<double>(firsts[i] + tap) + 0.5 - center) / reach));
      total += heights[tap];
    }
    for (int64_t tap = 0; tap < counts[i]; ++tap) {
      weights[(i * length) + tap] = static_cast<int32_t>(Round(heights[tap] / total * (1 << kFractionBits)));
    }
  }
}

PixelRange RangeRead(const Sampling& axis, int64_t size) {
  return {.begin = RangeOf(axis, 0, size).begin, .end = RangeOf(axis, axis.count - 1, size).end};
}

}  // namespace ttq
