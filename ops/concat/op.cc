#include "graph/op.h"

namespace ttq::ops::concat {

Signature Check(const v1::Node& /*node*/, Shapes inputs) {
  int64_t channels = 0;
  for (const v1::Shape& in : inputs) {
    Require(in.height() == inputs[0].height() && in.width() == inputs[0].width(),
            "its inputs differ in height or width");
    channels += in.channels();
  }
  return {.output = MakeShape(channels, inputs[0].height(), inputs[0].width())};
}

void Evaluate(const PixelCall& call) {
  size_t done = 0;
  for (const OpInput* input : call.inputs) done += input->Load(call.y, call.x, call.result.subspan(done)).size();
}

}  // namespace ttq::ops::concat
