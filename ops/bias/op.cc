#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::bias {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  return {.output = in, .tensors = {{.name = ".bias", .shape = {in.channels()}, .role = TensorRole::kBias}}};
}

void Evaluate(const PixelCall& call) {
  Combine(call.input().Load(call.y, call.x, call.result), call.tensors[0], std::plus());
}

}  // namespace ttq::ops::bias
