#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::mul {
namespace {

Value Import(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, other, /*multiply=*/true);
  return AppendAffine(call, FacingChannels(call, x, other), *other.numbers, {0});
}

// Squeeze-and-excitation is often written as x * gates.expand_as(x), and Mul repeats the gates by itself.
Value Expand(const Call& call) {
  Sizes shape = call.Constant(1).Integers();
  const Value x = WithRank(call, call.Live(0), std::ssize(shape));
  shape.insert(shape.begin(), x.shape.size() - shape.size(), 1);
  std::ranges::transform(shape, x.shape, shape.begin(), std::ranges::max);
  return shape == x.shape ? x : Value{.shape = shape, .unexpanded = std::make_shared<Value>(x)};
}

std::optional<Value> ByExpanded(const Call& call) {
  for (const size_t side : {0, 1}) {
    const Value& gates = call.Input(side);
    if (gates.unexpanded && call.Input(1 - side).shape == gates.shape) {
      return AppendPair(call, call.Live(1 - side), *gates.unexpanded, /*multiply=*/true);
    }
  }
  return std::nullopt;
}

Value Power(const Call& call) {
  const float exponent = call.ScalarOr(1, 0);
  RequireSupport(exponent == 2 || exponent == 3, "its exponent must be 2 or 3");
  const Value square = AppendPair(call, call.Live(0), call.Live(0), /*multiply=*/true);
  return exponent == 2 ? square : AppendPair(call, square, call.Live(0), /*multiply=*/true);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Expand", Expand);
  rules.AddCase("Mul", ByExpanded);
  rules.Add("Pow", Power);
  rules.Add("Mul", Import);
}

Written Export(const ExportCall& call) { return call.Combine("Mul"); }

}  // namespace ttq::ops::mul
