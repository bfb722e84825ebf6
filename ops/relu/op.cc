#include "graph/op.h"

#include <algorithm>

namespace ttq::ops::relu {

Signature Check(const v1::Node& /*node*/, Shapes inputs) { return {.output = OnlyInput(inputs)}; }

void Evaluate(const PixelCall& call) {
  call.Map([](float x) { return std::max(x, 0.0F); });
}

}  // namespace ttq::ops::relu
