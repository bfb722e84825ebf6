#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::mul {
namespace {

Value Import(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, other, /*multiply=*/true);
  return AppendAffine(call, FacingChannels(call, x, other), *other.numbers, {0});
}

Value Power(const Call& call) {
  const float exponent = call.ScalarOr(1, 0);
  RequireSupport(exponent == 2 || exponent == 3, "its exponent must be 2 or 3");
  const Value square = AppendPair(call, call.Live(0), call.Live(0), /*multiply=*/true);
  return exponent == 2 ? square : AppendPair(call, square, call.Live(0), /*multiply=*/true);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Pow", Power);
  rules.Add("Mul", Import);
}

Written Export(const ExportCall& call) { return call.Combine("Mul"); }

}  // namespace ttq::ops::mul
