#include "ops/onnx.h"

namespace ttq::ops::linear {
namespace {

// MatMul is Gemm without its options.
Value Import(const Call& call) {
  const Value& x = call.Live(0);
  Require(call.Constant(1).rank() == 2 && x.rank() == 2 && call.Int("transA", 0) == 0,
          "it must multiply a batch of vectors by a constant matrix");
  const Value weight =
      call.Int("transB", 0) == 0 ? TransposeConstant(call.import, call.Constant(1), {1, 0}) : call.Constant(1);
  v1::Node node;
  node.mutable_linear()->set_out_features(weight.shape[0]);
  node.mutable_linear()->set_bias(call.Has(2));
  const std::string name = call.LayerName("linear");
  call.Keep(name + ".weight", weight, call.Float("alpha", 1));
  if (call.Has(2)) call.Keep(name + ".bias", call.Constant(2).WithShape({weight.shape[0]}), call.Float("beta", 1));
  Value result = call.import.Append(node, {x.live}, 2, name);
  result.awaits_bias = !call.Has(2);
  return result;
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Gemm", Import);
  rules.Add("MatMul", Import);
}

Written Export(const ExportCall& call) {
  const Names inputs = call.WithTensors(call.out.Flat(call.input()));
  return {.name = call.out.Op("Gemm", inputs, {{"transB", int64_t{1}}}, call.node.name()), .is_flat = true};
}

}  // namespace ttq::ops::linear
