#include "graph/op.h"

#include <algorithm>

namespace ttq::ops::clip {

Signature Check(const v1::Node& /*node*/, Shapes inputs) { return {.output = OnlyInput(inputs)}; }

void Evaluate(const PixelCall& call) {
  call.Map([&clip = call.node.clip()](float x) { return std::min(std::max(x, clip.low()), clip.high()); });
}

}  // namespace ttq::ops::clip
