#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::global_average_pool {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  return {.output = MakeShape(OnlyInput(inputs).channels(), 1, 1)};
}

void Evaluate(const PixelCall& call) {
  const OpInput& input = call.input();
  std::ranges::fill(call.result, 0.0F);
  for (int64_t y = 0; y < input.height; ++y) {
    for (int64_t x = 0; x < input.width; ++x) Combine(call.result, input.Load(y, x, call.spare), std::plus());
  }
  for (float& number : call.result) number /= static_cast<float>(input.height * input.width);
}

}  // namespace ttq::ops::global_average_pool
