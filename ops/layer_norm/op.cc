#include <cmath>
#include <functional>

#include "ops/common/dot.h"
#include "ops/common/pairs.h"

namespace ttq::ops::layer_norm {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::LayerNorm& norm = node.layer_norm();
  Require(norm.epsilon() >= 0 && std::isfinite(norm.epsilon()), "its epsilon is out of range");
  Signature signature{.output = OnlyInput(inputs)};
  const int64_t channels = inputs[0].channels();
  if (norm.weight()) signature.tensors.push_back({.name = ".weight", .shape = {channels}, .role = TensorRole::kGain});
  if (norm.bias()) signature.tensors.push_back({.name = ".bias", .shape = {channels}, .role = TensorRole::kBias});
  return signature;
}

void Evaluate(const PixelCall& call) {
  const v1::LayerNorm& norm = call.node.layer_norm();
  const std::span<float> x = call.input().Load(call.y, call.x, call.result);
  const auto count = static_cast<float>(x.size());
  const float mean = std::reduce(x.begin(), x.end()) / count;
  for (float& number : x) number -= mean;
  const float factor = 1 / std::sqrt((Dot(x.data(), x.data(), std::ssize(x)) / count) + norm.epsilon());
  for (float& number : x) number *= factor;
  if (norm.weight()) Combine(x, call.tensors.front(), std::multiplies());
  if (norm.bias()) Combine(x, call.tensors.back(), std::plus());
}

}  // namespace ttq::ops::layer_norm
