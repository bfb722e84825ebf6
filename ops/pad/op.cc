#include "ops/common/picks.h"
#include "ops/common/windows.h"

namespace ttq::ops::pad {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  const v1::Pad& pad = node.pad();
  return {.output = MakeShape(Padded(in.channels(), pad.channels()), Padded(in.height(), pad.height()),
                              Padded(in.width(), pad.width()))};
}

void Evaluate(const PixelCall& call) { EvaluatePicks(call); }

}  // namespace ttq::ops::pad
