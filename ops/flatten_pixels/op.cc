#include "graph/op.h"

namespace ttq::ops::flatten_pixels {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  return {.output = MakeShape(in.channels(), 1, in.height() * in.width())};
}

void Evaluate(const PixelCall& call) {
  call.input().Load(call.x / call.input().width, call.x % call.input().width, call.result);
}

}  // namespace ttq::ops::flatten_pixels
