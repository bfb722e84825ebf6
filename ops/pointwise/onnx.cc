#include "ops/common/onnx_products.h"

namespace ttq::ops::pointwise {
namespace {

std::optional<Value> Import(const Call& call) {
  if (!IsPerPixel(call)) return std::nullopt;
  return AppendProduct(call, call.import.WithChannelsAt(call.Live(0), call.Live(0).rank() - 1),
                       [](int64_t features, bool bias) {
                         v1::Node node;
                         node.mutable_pointwise()->set_out_features(features);
                         node.mutable_pointwise()->set_bias(bias);
                         return node;
                       });
}

}  // namespace

void AddImports(Rules& rules) {
  rules.AddCase("Gemm", Import);
  rules.AddCase("MatMul", Import);
}

Written Export(const ExportCall& call) {
  Writer& out = call.out;
  const Names inputs = call.WithTensors(out.ChannelsLast(call.input()));
  const std::string product = out.Op("MatMul", {inputs[0], out.Op("Transpose", {inputs[1]})}, {}, call.node.name());
  return {.name = inputs.size() > 2 ? out.Op("Add", {product, inputs[2]}) : product, .axes = Axes::kChannelsLast};
}

}  // namespace ttq::ops::pointwise
