#include <functional>

#include "ops/common/pairs.h"

namespace ttq::ops::mul {

Signature Check(const v1::Node& /*node*/, Shapes inputs) { return {.output = PairShape(inputs)}; }

void Evaluate(const PixelCall& call) { EvaluatePair(call, std::multiplies()); }

}  // namespace ttq::ops::mul
