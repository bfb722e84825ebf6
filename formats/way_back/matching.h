#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

// Decides which of the model's modules goes into which of the template's slots.
namespace ttq::way_back {

// A module and a slot whose kinds and shapes allow it.
struct Pairing {
  // What decided for it, the surest first.
  enum class Ground : uint8_t { kName, kNumbers, kOnlyChoice, kSimilarName, kOrder };

  size_t module = 0;
  size_t slot = 0;
  // From 0 to 1.
  double names = 0;
  double numbers = 0;
  Ground ground = Ground::kName;
};

// Takes each module and each slot at most once. `candidates` are in the order of the modules, and then of the slots.
std::vector<Pairing> ChoosePairings(std::vector<Pairing> candidates);

}  // namespace ttq::way_back
