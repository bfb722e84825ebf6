#include "graph/op.h"

#include "ops/common/dot.h"

namespace ttq::ops::pointwise {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  const int64_t features = node.pointwise().out_features();
  Signature signature{
      .output = MakeShape(features, in.height(), in.width()),
      .tensors = {{.name = ".weight", .shape = {features, in.channels()}, .role = TensorRole::kWeight}}};
  if (node.pointwise().bias()) {
    signature.tensors.push_back({.name = ".bias", .shape = {features}, .role = TensorRole::kBias});
  }
  return signature;
}

void Evaluate(const PixelCall& call) {
  const std::span<const float> pixel = call.input().Load(call.y, call.x, call.spare);
  for (size_t feature = 0; feature < call.result.size(); ++feature) {
    call.result[feature] = Dot(pixel.data(), &call.tensors[0][feature * pixel.size()], std::ssize(pixel)) +
                           (call.node.pointwise().bias() ? call.tensors[1][feature] : 0);
  }
}

}  // namespace ttq::ops::pointwise
