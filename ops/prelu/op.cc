#include "ops/common/pairs.h"

namespace ttq::ops::prelu {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  return {.output = in,
          .tensors = {
              {.name = ".weight", .shape = {node.prelu().shared() ? 1 : in.channels()}, .role = TensorRole::kGain}}};
}

void Evaluate(const PixelCall& call) {
  call.input().Load(call.y, call.x, call.result);
  Combine(call.result, call.tensors[0], [](float x, float slope) { return x < 0 ? x * slope : x; });
}

}  // namespace ttq::ops::prelu
