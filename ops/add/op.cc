#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::add {

Signature Check(const v1::Node& /*node*/, Shapes inputs) { return {.output = PairShape(inputs)}; }

void Evaluate(const PixelCall& call) { EvaluatePair(call, std::plus()); }

}  // namespace ttq::ops::add
