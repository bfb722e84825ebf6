#pragma once

#include <span>
#include <vector>

#include "runtime/kernels/kernels.h"

// Weights as small whole numbers.
namespace ttq::runtime {

// Rounds a filter's weights to levels, and returns what a level of 1 stands for. Each weight's error is carried to the
// next, since inputs are mostly positive and errors of one sign would add up. Where the weights are -Wn, 0 and Wp, it
// takes the smallest levels that keep the errors' root mean square within 2 % of them: small levels make long
// runs.
float RoundToLevels(std::span<float> weights);

// The same for a layer on tokens. The errors of -Wn, 0 and Wp stay within 0.5 % where the levels allow it. Any other
// weights take their nearest levels, since a token's channels have both signs and carrying would only add noise.
float RoundToLevelsForTokens(std::span<float> weights);

// Splits a block's segments into as few runs as no input can overflow, and sets its `runs` and `correction`.
void PlanRuns(std::span<const int8_t> levels, Block& block, std::vector<Run>& runs);

// The same for up to eight segments and for runs that start at zero, which are a little shorter but take no room.
// Returns a bit for each segment that ends a run, and none if even one segment could overflow.
uint8_t PlanRunsFromZero(std::span<const int8_t> levels);

}  // namespace ttq::runtime
