#include "ops/onnx.h"

namespace ttq::ops::reshape {

// ONNX's Reshape, Flatten and their like only relabel a value, and apply to constants too, so formats/onnx/shapes.cc
// has them. Import::Place adds this node once an operator needs the new shape.
void AddImports(Rules& /*rules*/) {}

Written Export(const ExportCall& call) {
  const v1::Shape& shape = call.node.reshape().shape();
  const std::string sizes = call.out.List({0, shape.channels(), shape.height(), shape.width()});
  return {.name = call.out.Op("Reshape", {call.input().name, sizes})};
}

}  // namespace ttq::ops::reshape
