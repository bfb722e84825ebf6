#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::relu {

void AddImports(Rules& rules) {
  rules.Add("Relu", [](const Call& call) { return AppendClip(call, call.Live(0), 0, kInfinity); });
}

Written Export(const ExportCall& call) { return call.Map("Relu"); }

}  // namespace ttq::ops::relu
