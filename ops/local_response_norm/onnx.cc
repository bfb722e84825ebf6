#include "ops/onnx.h"

namespace ttq::ops::local_response_norm {

void AddImports(Rules& rules) {
  rules.Add("LRN", [](const Call& call) {
    v1::Node node;
    v1::LocalResponseNorm& norm = *node.mutable_local_response_norm();
    norm.set_size(call.Int("size", 0));
    norm.set_alpha(call.Float("alpha", 1e-4F));
    norm.set_beta(call.Float("beta", 0.75F));
    norm.set_bias(call.Float("bias", 1));
    return call.Map(call.import.AsImage(call.Live(0)), node);
  });
}

Written Export(const ExportCall& call) {
  const v1::LocalResponseNorm& norm = call.node.local_response_norm();
  return {.name = call.out.Op(
              "LRN", {call.out.Spatial(call.input())},
              {{"size", norm.size()}, {"alpha", norm.alpha()}, {"beta", norm.beta()}, {"bias", norm.bias()}})};
}

}  // namespace ttq::ops::local_response_norm
