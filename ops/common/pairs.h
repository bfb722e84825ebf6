#pragma once

#include <algorithm>

#include "graph/op.h"

// For operators that combine two numbers, where an axis of size 1 is repeated to match the other's.
namespace ttq::ops {

inline v1::Shape PairShape(Shapes inputs) {
  RequireInputs(inputs, 2);
  const auto common = [](int64_t a, int64_t b) {
    Require(a == b || a == 1 || b == 1, "its inputs differ in shape");
    return std::max(a, b);
  };
  return MakeShape(common(inputs[0].channels(), inputs[1].channels()), common(inputs[0].height(), inputs[1].height()),
                   common(inputs[0].width(), inputs[1].width()));
}

// Replaces each of `result` by function(it, other). `others` has one number, or one for each.
void Combine(std::span<float> result, std::span<const float> others, const auto& function) {
  if (others.size() == 1) {
    for (const float other = others[0]; float& number : result) number = function(number, other);
  } else {
    std::ranges::transform(result, others, result.begin(), function);
  }
}

void EvaluatePair(const PixelCall& call, const auto& function) {
  const auto load = [&call](const OpInput& input, std::span<float> room) {
    return input.Load(std::min(call.y, input.height - 1), std::min(call.x, input.width - 1), room);
  };
  if (load(*call.inputs[0], call.result).size() == 1) std::ranges::fill(call.result, float{call.result[0]});
  Combine(call.result, load(*call.inputs[1], call.spare), function);
}

}  // namespace ttq::ops
