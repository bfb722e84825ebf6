#include <functional>

#include "ops/common/pairs.h"
#include "ops/common/windows.h"

namespace ttq::ops::average_pool {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Pool& pool = node.average_pool();
  Require(pool.height().dilation() == 1 && pool.width().dilation() == 1, "an average cannot be dilated");
  return {.output = PoolShape(OnlyInput(inputs), pool)};
}

void Evaluate(const PixelCall& call) {
  std::ranges::fill(call.result, 0.0F);
  float count = 0;
  ForEachInWindow(call.node.average_pool(), call.input(), call.y, call.x, [&](int64_t row, int64_t column) {
    Combine(call.result, call.input().Load(row, column, call.spare), std::plus());
    ++count;
  });
  for (float& number : call.result) number /= count;
}

}  // namespace ttq::ops::average_pool
