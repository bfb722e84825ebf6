#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::layer_scale {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  return {.output = in, .tensors = {{.shape = {in.channels()}, .role = TensorRole::kGain}}};
}

void Evaluate(const PixelCall& call) {
  Combine(call.input().Load(call.y, call.x, call.result), call.tensors[0], std::multiplies());
}

}  // namespace ttq::ops::layer_scale
