#include <limits>

#include "ops/common/pairs.h"
#include "ops/common/windows.h"

namespace ttq::ops::max_pool {

Signature Check(const v1::Node& node, Shapes inputs) {
  return {.output = PoolShape(OnlyInput(inputs), node.max_pool())};
}

void Evaluate(const PixelCall& call) {
  std::ranges::fill(call.result, std::numeric_limits<float>::lowest());
  ForEachInWindow(call.node.max_pool(), call.input(), call.y, call.x, [&call](int64_t row, int64_t column) {
    Combine(call.result, call.input().Load(row, column, call.spare), [](float a, float b) { return std::max(a, b); });
  });
}

}  // namespace ttq::ops::max_pool
