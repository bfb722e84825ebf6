#include "runtime/steps/levels.h"

#include <algorithm>
#include <cmath>

namespace ttq::runtime {
namespace {

// At this, rounding the weights adds less noise to the logits than rounding the activations does.
constexpr double kTolerance = 0.02;
// The same for tokens, which are rounded more finely.
constexpr double kTokenTolerance = 0.005;
// A weight this near to a level is that level but for rounding.
constexpr double kSlack = 1e-4;
constexpr int kSums = 2 * kBlockFilters;

// The level of the larger of two sizes. The smaller then lies between two levels, and its weights take both in turn.
int SmallestLevel(double ratio, double tolerance) {
  int best = kLargestLevel;
  double least_noise = 1;
  for (int level = 1; level <= kLargestLevel && least_noise > tolerance; ++level) {
    const double between = (level * ratio) - std::floor(level * ratio);
    // Half of the weights have the smaller size.
    if (const double noise = std::sqrt(between * (1 - between) / 2) / level; noise < least_noise) {
      least_noise = noise;
      best = level;
    }
  }
  return best;
}

// For each of a block's sums, how far its levels can take it up and down, in 255s.
struct Reach {
  std::array<int, kSums> up{};
  std::array<int, kSums> down{};

  Reach With(std::span<const int8_t> segment) const {
    Reach reach = *this;
    for (size_t first = 0; first < segment.size(); first += size_t{2} * kSums) {
      for (size_t sum = 0; sum < kSums; ++sum) {
        const int8_t* pair = &segment[first + (2 * sum)];
        reach.up[sum] += std::max<int>(pair[0], 0) + std::max<int>(pair[1], 0);
        reach.down[sum] -= std::min<int>(pair[0], 0) + std::min<int>(pair[1], 0);
      }
    }
    return reach;
  }

  bool Fits() const {
    return std::ranges::equal(up, down, [](int a, int b) { return 255 * (a + b) <= UINT16_MAX; });
  }

  bool FitsFromZero() const { return 255 * std::max(std::ranges::max(up), std::ranges::max(down)) <= INT16_MAX; }
};

float RoundFilter(std::span<float> weights, bool is_for_tokens) {
  const float positive = std::max(std::ranges::max(weights), 0.0F);
  const float negative = std::min(std::ranges::min(weights), 0.0F);
  const float large = std::max(positive, -negative);
  const float small = std::min(positive, -negative);
  if (!std::isnormal(large / kLargestLevel)) {
    std::ranges::fill(weights, 0.0F);
    return 0;
  }
  const bool is_ternary = std::ranges::all_of(
      weights, [&](float weight) { return weight == 0 || weight == positive || weight == negative; });
  const int level =
      is_ternary ? SmallestLevel(small / large, is_for_tokens ? kTokenTolerance : kTolerance) : kLargestLevel;
  double carried = 0;
  for (float& weight : weights) {
    const double exact = double{weight} / large * level;
    weight = static_cast<float>(
        std::clamp(std::round(exact + carried), std::floor(exact + kSlack), std::ceil(exact - kSlack)));
    if (is_ternary || !is_for_tokens) carried += exact - weight;
  }
  return large / static_cast<float>(level);
}

}  // namespace

float RoundToLevels(std::span<float> weights) { return RoundFilter(weights, /*is_for_tokens=*/false); }

float RoundToLevelsForTokens(std::span<float> weights) { return RoundFilter(weights, /*is_for_tokens=*/true); }

void PlanRuns(std::span<const int8_t> levels, Block& block, std::vector<Run>& runs) {
  const auto segment = [&](int64_t index) { return levels.subspan(index * kSegmentWeights, kSegmentWeights); };
  block.first_run = std::ssize(runs);
  block.runs = 0;
  block.correction = {};
  for (int64_t index = 0; index < block.segments; ++index) {
    if (!Reach().With(segment(index)).Fits()) return;
  }
  for (int64_t index = 0; index < block.segments; ++block.runs) {
    Run& run = runs.emplace_back();
    Reach reach;
    for (; index < block.segments; ++index, ++run.segments) {
      const Reach further = reach.With(segment(index));
      if (!further.Fits()) break;
      reach = further;
    }
    for (int sum = 0; sum < kSums; ++sum) {
      run.starts[sum] =
          static_cast<int16_t>(std::clamp(0, INT16_MIN + (255 * reach.down[sum]), INT16_MAX - (255 * reach.up[sum])));
      block.correction[sum / 2] -= run.starts[sum];
    }
  }
}

uint8_t PlanRunsFromZero(std::span<const int8_t> levels) {
  const size_t segments = levels.size() / kSegmentWeights;
  unsigned ends = 1U << (segments - 1);
  Reach reach;
  for (size_t index = 0; index < segments; ++index) {
    const std::span<const int8_t> segment = levels.subspan(index * kSegmentWeights, kSegmentWeights);
    reach = reach.With(segment);
    if (reach.FitsFromZero()) continue;
    reach = Reach().With(segment);
    if (!reach.FitsFromZero()) return 0;
    ends |= (1U << index) >> 1;
  }
  return static_cast<uint8_t>(ends);
}

}  // namespace ttq::runtime
