#include "base/bytes.h"
#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::affine {
namespace {

Value Div(const Call& call) {
  std::vector<float> scale = ChannelNumbers(call.Constant(1), call.Live(0));
  for (float& number : scale) number = 1 / number;
  return AppendAffine(call, call.Live(0), scale, {0});
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Div", Div);
  rules.Add("Neg", [](const Call& call) { return AppendAffine(call, call.Live(0), {-1}, {0}); });
}

Written Export(const ExportCall& call) {
  const v1::Affine& affine = call.node.affine();
  const Written& x = call.input();
  const std::string scaled = call.out.Op("Mul", {x.name, call.out.PerChannel(AsSpan(affine.scale()), x)});
  return call.LikeInput(call.out.Op("Add", {scaled, call.out.PerChannel(AsSpan(affine.shift()), x)}));
}

}  // namespace ttq::ops::affine
