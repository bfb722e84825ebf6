#pragma once

#include "ops/onnx.h"

// Products with a constant matrix. MatMul is Gemm without its options.
namespace ttq::ops {

// Whether the product applies to each of an image's pixels or tokens, and not to all of the image at once.
inline bool IsPerPixel(const Call& call) {
  const Value& x = call.Input(0);
  return x.live >= 0 && call.Input(1).numbers && x.rank() > 0 && !x.PartsBesides({x.rank() - 1}).empty();
}

// `x` is arranged for the node, which `make` returns for a number of features and a choice of bias.
Value AppendProduct(const Call& call, const Value& x, const auto& make) {
  Require(call.Constant(1).rank() == 2 && call.Int("transA", 0) == 0, "it must multiply vectors by a constant matrix");
  const Value weight =
      call.Int("transB", 0) == 0 ? TransposeConstant(call.import, call.Constant(1), {1, 0}) : call.Constant(1);
  Require(weight.shape[1] == x.shape.back(), "its matrix does not match its input");
  const int64_t features = weight.shape[0];
  const std::string name = call.LayerName("linear");
  call.Keep(name + ".weight", weight, call.Float("alpha", 1));
  if (call.Has(2)) {
    const Value& bias = call.Constant(2);
    call.Keep(name + ".bias",
              ExpandConstant(call.import, call.import.Reshape(bias, {std::ssize(*bias.numbers)}), {features}),
              call.Float("beta", 1));
  }
  Value result = x.Of(call.import.net.Append(make(features, call.Has(2)), {x.live}, name));
  result.shape.back() = features;
  result.view.back() = call.import.Whole(result.live).view[1];
  result.awaits_bias = !call.Has(2);
  return result;
}

}  // namespace ttq::ops
