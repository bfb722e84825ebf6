#pragma once

#include <cstdint>

namespace ttq {

// Indices into the codebook [-Wn, 0, Wp].
constexpr uint8_t kNegative = 0;
constexpr uint8_t kZero = 1;
constexpr uint8_t kPositive = 2;

// Of a trained Wp or Wn. One that crossed zero would turn the latent gradient around, and training would not recover.
constexpr double kSmallestScale = 1e-6;

}  // namespace ttq
