#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::add {
namespace {

Value Add(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, other, /*multiply=*/false);
  std::vector<float> shift = ChannelNumbers(other, x);
  if (!x.awaits_bias || std::ssize(shift) != x.shape[1]) return AppendAffine(call, x, {1}, shift);
  v1::Node& layer = call.import.net.NodeOf(x.live);
  if (layer.has_conv()) layer.mutable_conv()->set_bias(true);
  if (layer.has_linear()) layer.mutable_linear()->set_bias(true);
  call.import.weights[layer.name() + ".bias"] = {.shape = {x.shape[1]}, .values = std::move(shift)};
  return x.WithShape(x.shape);
}

Value Sum(const Call& call) {
  Value total = call.Live(0).WithShape(call.Live(0).shape);
  for (size_t i = 1; i < call.inputs.size(); ++i) total = AppendPair(call, total, call.Live(i), /*multiply=*/false);
  return total;
}

Value Sub(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, AppendAffine(call, other, {-1}, {0}), /*multiply=*/false);
  std::vector<float> shift = ChannelNumbers(other, x);
  if (swapped) return AppendAffine(call, x, {-1}, shift);
  for (float& number : shift) number = -number;
  return AppendAffine(call, x, {1}, shift);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Add", Add);
  rules.Add("Sum", Sum);
  rules.Add("Sub", Sub);
}

Written Export(const ExportCall& call) { return call.Combine("Add"); }

}  // namespace ttq::ops::add
