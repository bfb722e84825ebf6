#include "ops/onnx.h"

namespace ttq::ops::tied {

// FinishGraph adds this node, once it knows each layer's bias.
void AddImports(Rules& /*rules*/) {}

Written Export(const ExportCall& call) {
  return onnx_export::ExportNode({.out = call.out,
                                  .node = call.node.tied().layer(),
                                  .inputs = call.inputs,
                                  .shapes = call.shapes,
                                  .specs = call.specs,
                                  .tensors = call.tensors});
}

}  // namespace ttq::ops::tied
