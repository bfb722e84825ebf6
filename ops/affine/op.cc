#include <functional>

#include "base/bytes.h"
#include "ops/common/pairs.h"

namespace ttq::ops::affine {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  for (const int64_t count : {node.affine().scale_size(), node.affine().shift_size()}) {
    Require(count == 1 || count == in.channels(), "its numbers do not match its channels");
  }
  return {.output = in};
}

void Evaluate(const PixelCall& call) {
  call.input().Load(call.y, call.x, call.result);
  Combine(call.result, AsSpan(call.node.affine().scale()), std::multiplies());
  Combine(call.result, AsSpan(call.node.affine().shift()), std::plus());
}

}  // namespace ttq::ops::affine
