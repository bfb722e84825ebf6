#pragma once

#include <array>
#include <cstdint>
#include <numeric>

namespace ttq::ops {

// In several sums, which the compiler can keep in vectors.
inline float Dot(const float* left, const float* right, int64_t count) {
  constexpr int64_t kLanes = 16;
  std::array<float, kLanes> sums{};
  int64_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    for (int64_t lane = 0; lane < kLanes; ++lane) sums[lane] += left[i + lane] * right[i + lane];
  }
  return std::inner_product(left + i, left + count, right + i, std::reduce(sums.begin(), sums.end()));
}

}  // namespace ttq::ops
