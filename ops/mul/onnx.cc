#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::mul {
namespace {

Value Import(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  return other.numbers ? AppendAffine(call, x, ChannelNumbers(other, x), {0})
                       : AppendPair(call, x, other, /*multiply=*/true);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Mul", Import); }

Written Export(const ExportCall& call) { return call.Combine("Mul"); }

}  // namespace ttq::ops::mul
