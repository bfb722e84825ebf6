#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::batch_norm {

Signature Check(const v1::Node& node, Shapes inputs) {
  Signature signature{.output = OnlyInput(inputs)};
  const auto add = [&](const char* name, TensorRole role) {
    signature.tensors.push_back({.name = name, .shape = {inputs[0].channels()}, .role = role});
  };
  add(".weight", TensorRole::kGain);
  add(".bias", TensorRole::kBias);
  if (node.batch_norm().folded()) return signature;
  add(".running_mean", TensorRole::kRunningMean);
  add(".running_var", TensorRole::kRunningVariance);
  return signature;
}

// The runtime folds the statistics before it evaluates anything.
void Evaluate(const PixelCall& call) {
  call.input().Load(call.y, call.x, call.result);
  Combine(call.result, call.tensors[0], std::multiplies());
  Combine(call.result, call.tensors[1], std::plus());
}

}  // namespace ttq::ops::batch_norm
