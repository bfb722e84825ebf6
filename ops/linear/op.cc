#include "graph/op.h"

namespace ttq::ops::linear {

Signature Check(const v1::Node& node, Shapes inputs) {
  const int64_t features = node.linear().out_features();
  Signature signature{
      .output = MakeShape(features, 1, 1),
      .tensors = {
          {.name = ".weight", .shape = {features, CountElements(OnlyInput(inputs))}, .role = TensorRole::kWeight}}};
  if (node.linear().bias()) {
    signature.tensors.push_back({.name = ".bias", .shape = {features}, .role = TensorRole::kBias});
  }
  return signature;
}

void Evaluate(const PixelCall& call) {
  const OpInput& input = call.input();
  const int64_t pixels = input.height * input.width;
  for (size_t feature = 0; feature < call.result.size(); ++feature) {
    call.result[feature] = call.node.linear().bias() ? call.tensors[1][feature] : 0;
  }
  for (int64_t at = 0; at < pixels; ++at) {
    const std::span<const float> pixel = input.Load(at / input.width, at % input.width, call.spare);
    for (int64_t feature = 0; feature < std::ssize(call.result); ++feature) {
      const float* weights = &call.tensors[0][(feature * input.channels * pixels) + at];
      for (int64_t i = 0; i < input.channels; ++i) call.result[feature] += pixel[i] * weights[i * pixels];
    }
  }
}

}  // namespace ttq::ops::linear
