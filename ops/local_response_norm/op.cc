#include "graph/op.h"

#include <algorithm>
#include <cmath>

#include "ops/common/dot.h"

namespace ttq::ops::local_response_norm {

Signature Check(const v1::Node& node, Shapes inputs) {
  Require(node.local_response_norm().size() > 0 && node.local_response_norm().size() <= 4096,
          "its size is out of range");
  return {.output = OnlyInput(inputs)};
}

void Evaluate(const PixelCall& call) {
  const v1::LocalResponseNorm& norm = call.node.local_response_norm();
  const std::span<const float> x = call.input().Load(call.y, call.x, call.spare);
  for (int64_t channel = 0; channel < std::ssize(x); ++channel) {
    const int64_t first = std::max<int64_t>(channel - ((norm.size() - 1) / 2), 0);
    const int64_t end = std::min(channel + (norm.size() / 2) + 1, std::ssize(x));
    const float mean_square = Dot(&x[first], &x[first], end - first) / static_cast<float>(norm.size());
    call.result[channel] = x[channel] / std::pow(norm.bias() + (norm.alpha() * mean_square), norm.beta());
  }
}

}  // namespace ttq::ops::local_response_norm
