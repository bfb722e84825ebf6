#pragma once

#include <cmath>
#include <cstdint>
#include <initializer_list>
#include <numbers>

namespace ttq {

// Keeps the streams of one seed apart. The values decide training results, so they never change.
enum class Purpose : uint8_t {
  kWeights = 1,
  kOrder = 2,
  kAugmentation = 3,
  kQuantization = 4,
  kSplit = 5,
  kSearch = 6
};

// SplitMix64's output function.
constexpr uint64_t Mix(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
  return bits ^ (bits >> 31);
}

// A stream that is a function of its keys alone, so that resuming needs no generator state.
class Random {
 public:
  Random(Purpose purpose, std::initializer_list<uint64_t> keys) : state_(static_cast<uint64_t>(purpose)) {
    for (const uint64_t key : keys) state_ = Mix(Next() ^ key);
  }

  uint64_t Next() { return Mix(state_ += 0x9E3779B97F4A7C15); }
  // In [0, 1).
  double Uniform() { return static_cast<double>(Next() >> 11) * 0x1p-53; }
  int64_t Below(int64_t limit) { return static_cast<int64_t>(Next() % static_cast<uint64_t>(limit)); }
  double Normal() {
    const double radius = std::sqrt(-2 * std::log(1 - Uniform()));
    return radius * std::cos(2 * std::numbers::pi * Uniform());
  }

 private:
  uint64_t state_;
};

}  // namespace ttq
