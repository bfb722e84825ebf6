#include "graph/op.h"

namespace ttq::ops::tied {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Node& layer = node.tied().layer();
  Require(IsLayer(layer), "it repeats no convolution and no linear layer");
  Signature signature = OpOf(layer).check(layer, inputs);
  signature.owner = layer.name();
  return signature;
}

void Evaluate(const PixelCall& call) {
  const v1::Node& layer = call.node.tied().layer();
  OpOf(layer).evaluate({.node = layer,
                        .inputs = call.inputs,
                        .tensors = call.tensors,
                        .y = call.y,
                        .x = call.x,
                        .result = call.result,
                        .spare = call.spare,
                        .scratch = call.scratch});
}

}  // namespace ttq::ops::tied
