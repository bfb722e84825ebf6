#include "ops/onnx.h"

namespace ttq::ops::transpose {

// ONNX's Transpose only changes a view. Import::Arrange adds this node once an operator needs the numbers moved.
void AddImports(Rules& rules) {
  rules.Add("Transpose", [](const Call& call) { return call.Live(0).Transposed(TransposeOrder(call)); });
}

Written Export(const ExportCall& call) {
  const v1::Transpose& transpose = call.node.transpose();
  Integers sizes = {0};
  Integers order = {0};
  sizes.insert(sizes.end(), transpose.sizes().begin(), transpose.sizes().end());
  for (const int64_t axis : transpose.order()) order.push_back(axis + 1);
  const std::string array = call.out.Op("Reshape", {call.out.ChannelsSecond(call.input()).name, call.out.List(sizes)});
  return {.name = call.out.Op("Flatten", {call.out.Op("Transpose", {array}, {{"perm", order}})}), .axes = Axes::kFlat};
}

}  // namespace ttq::ops::transpose
