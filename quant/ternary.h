#pragma once

#include <cstdint>

namespace ttq {

// Indices into the codebook [-Wn, 0, Wp].
constexpr uint8_t kNegative = 0;
constexpr uint8_t kZero = 1;
constexpr uint8_t kPositive = 2;

}  // namespace ttq
