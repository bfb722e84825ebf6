#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::add {
namespace {

Value Add(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, other, /*multiply=*/false);
  if (!x.awaits_bias || !IsPerChannel(call, other, x)) {
    return AppendAffine(call, FacingChannels(call, x, other), {1}, *other.numbers);
  }
  v1::Node& layer = call.import.net.NodeOf(x.live);
  if (layer.has_conv()) layer.mutable_conv()->set_bias(true);
  if (layer.has_linear()) layer.mutable_linear()->set_bias(true);
  if (layer.has_pointwise()) layer.mutable_pointwise()->set_bias(true);
  if (layer.has_layer_norm()) layer.mutable_layer_norm()->set_bias(true);
  call.KeepFor(x, ".bias", other);
  return x.Of(x.live);
}

Value Sum(const Call& call) {
  Value total = call.Live(0);
  for (size_t i = 1; i < call.inputs.size(); ++i) total = AppendPair(call, total, call.Live(i), /*multiply=*/false);
  return total;
}

Value Sub(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return AppendPair(call, x, AppendAffine(call, other, {-1}, {0}), /*multiply=*/false);
  std::vector<float> shift = *other.numbers;
  for (float& number : shift) number = swapped ? number : -number;
  return AppendAffine(call, FacingChannels(call, x, other), {swapped ? -1.0F : 1.0F}, shift);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Add", Add);
  rules.Add("Sum", Sum);
  rules.Add("Sub", Sub);
}

Written Export(const ExportCall& call) { return call.Combine("Add"); }

}  // namespace ttq::ops::add
