#include "ops/onnx.h"

namespace ttq::ops::bias {

// FinishGraph adds this node when it ties layers.
void AddImports(Rules& /*rules*/) {}

Written Export(const ExportCall& call) {
  const std::string bias = call.out.PerChannel(call.tensors[0].Dense(), call.input(), call.specs[0].name);
  return call.LikeInput(call.out.Op("Add", {call.input().name, bias}));
}

}  // namespace ttq::ops::bias
