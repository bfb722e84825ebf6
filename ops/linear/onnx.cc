#include <algorithm>

#include "ops/common/onnx_products.h"

namespace ttq::ops::linear {
namespace {

Value Import(const Call& call) {
  const Value& x = call.Live(0);
  Require(x.rank() > 0 && std::ranges::none_of(x.view.back(), &Part::IsBatch), "it mixes the examples of a batch");
  // The operator flattens its input itself.
  const bool is_in_order = Merged(x.view.back()).size() <= 1;
  return AppendProduct(call, is_in_order ? x : call.import.Arrange(x, x.view.back(), {}, {}),
                       [](int64_t features, bool bias) {
                         v1::Node node;
                         node.mutable_linear()->set_out_features(features);
                         node.mutable_linear()->set_bias(bias);
                         return node;
                       });
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Gemm", Import);
  rules.Add("MatMul", Import);
}

Written Export(const ExportCall& call) {
  const Names inputs = call.WithTensors(call.out.Flat(call.input()));
  return {.name = call.out.Op("Gemm", inputs, {{"transB", int64_t{1}}}, call.node.name()), .axes = Axes::kFlat};
}

}  // namespace ttq::ops::linear
