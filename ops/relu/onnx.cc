#include "ops/onnx.h"

namespace ttq::ops::relu {

void AddImports(Rules& rules) {
  rules.Add("Relu", [](const Call& call) {
    v1::Node node;
    node.mutable_relu();
    return call.Map(call.Live(0), node);
  });
}

Written Export(const ExportCall& call) { return call.Map("Relu"); }

}  // namespace ttq::ops::relu
