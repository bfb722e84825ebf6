#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

// IEEE half precision, which not every compiler has as a type.
namespace ttq {

inline float FromHalf(uint16_t bits) {
  const int exponent = (bits >> 10) & 31;
  const auto fraction = static_cast<float>(bits & 1023);
  float size = exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(fraction + 1024, exponent - 25);
  if (exponent == 31) size = fraction == 0 ? INFINITY : NAN;
  return bits >> 15 == 0 ? size : -size;
}

// The nearest, and the even one of two. What is too large, or no number, becomes infinity.
inline uint16_t ToHalf(float value) {
  const float size = std::abs(value);
  int bits = 31 << 10;
  if (size < 0x1p16F) {
    const int exponent = std::ilogb(std::max(size, 0x1p-14F));
    // The leading one adds to the exponent, and so does a fraction that is rounded up to the next power of two.
    bits = ((exponent + 14) << 10) + static_cast<int>(std::nearbyint(std::ldexp(size, 10 - exponent)));
  }
  return static_cast<uint16_t>(std::signbit(value) ? bits | 0x8000 : bits);
}

}  // namespace ttq
