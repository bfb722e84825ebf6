#include "ops/onnx.h"

namespace ttq::ops::transpose {
namespace {

Value Import(const Call& call) {
  const Value& x = call.Live(0);
  const Sizes order = TransposeOrder(call);
  Require(order[0] == 0, "it mixes the examples of a batch");
  v1::Node node;
  v1::Transpose& transpose = *node.mutable_transpose();
  Sizes shape = {x.shape[0]};
  for (size_t axis = 1; axis < order.size(); ++axis) {
    transpose.add_sizes(x.shape[axis]);
    transpose.add_order(order[axis] - 1);
    shape.push_back(x.shape[order[axis]]);
  }
  return {.shape = shape, .live = call.import.net.Append(node, {x.live})};
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Transpose", Import); }

Written Export(const ExportCall& call) {
  const v1::Transpose& transpose = call.node.transpose();
  Integers sizes = {0};
  Integers order = {0};
  sizes.insert(sizes.end(), transpose.sizes().begin(), transpose.sizes().end());
  for (const int64_t axis : transpose.order()) order.push_back(axis + 1);
  const std::string array = call.out.Op("Reshape", {call.input().name, call.out.List(sizes)});
  return {.name = call.out.Op("Flatten", {call.out.Op("Transpose", {array}, {{"perm", order}})}), .is_flat = true};
}

}  // namespace ttq::ops::transpose
