#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::position_embedding {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  return {.output = in,
          .tensors = {{.shape = {1, in.height() * in.width(), in.channels()}, .role = TensorRole::kEmbedding}}};
}

void Evaluate(const PixelCall& call) {
  const OpInput& input = call.input();
  input.Load(call.y, call.x, call.result);
  Combine(call.result,
          std::span(call.tensors[0]).subspan(((call.y * input.width) + call.x) * input.channels, input.channels),
          std::plus());
}

}  // namespace ttq::ops::position_embedding
