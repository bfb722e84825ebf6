#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::clip {
namespace {

Value Bound(const Call& call, bool from_below) {
  const Operands operands = OperandsOf(call);
  const float bound = call.ScalarOr(operands.swapped ? 0 : 1, 0);
  return from_below ? AppendClip(call, operands.live, bound, kInfinity)
                    : AppendClip(call, operands.live, -kInfinity, bound);
}

Value HardSigmoid(const Call& call) {
  return AppendClip(call, AppendAffine(call, call.Live(0), {call.Float("alpha", 0.2F)}, {call.Float("beta", 0.5F)}), 0,
                    1);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Clip", [](const Call& call) {
    return AppendClip(call, call.Live(0), call.ScalarOr(1, -kInfinity), call.ScalarOr(2, kInfinity));
  });
  rules.Add("Max", [](const Call& call) { return Bound(call, /*from_below=*/true); });
  rules.Add("Min", [](const Call& call) { return Bound(call, /*from_below=*/false); });
  rules.Add("HardSigmoid", HardSigmoid);
}

Written Export(const ExportCall& call) {
  const v1::Clip& clip = call.node.clip();
  return call.LikeInput(
      call.out.Op("Clip", {call.input().name, call.out.Scalar(clip.low()), call.out.Scalar(clip.high())}));
}

}  // namespace ttq::ops::clip
