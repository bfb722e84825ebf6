#include <algorithm>

#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::layer_scale {
namespace {

// The file does not say what was trained. Before any layer norm, such a factor is more likely part of the preprocessing
// or of a folded batch norm, and stays fixed.
std::optional<Value> Import(const Call& call) {
  const std::optional<Operands> operands = PlainOperands(call);
  if (!operands || operands->live.awaits_gain || !IsPerChannel(call, operands->other, operands->live) ||
      operands->other.numbers->size() == 1 ||
      std::ranges::none_of(call.import.net.graph().nodes(), &v1::Node::has_layer_norm)) {
    return std::nullopt;
  }
  const auto& [x, factors, swapped] = *operands;
  const std::string name = call.TensorName(factors, "gamma");
  call.Keep(name, call.import.Reshape(factors, {std::ssize(*factors.numbers)}));
  v1::Node node;
  node.mutable_layer_scale();
  return x.Of(call.import.net.Append(node, {x.live}, name));
}

}  // namespace

void AddImports(Rules& rules) { rules.AddCase("Mul", Import); }

Written Export(const ExportCall& call) {
  const std::string factors = call.out.PerChannel(call.tensors[0].Dense(), call.input(), call.node.name());
  return call.LikeInput(call.out.Op("Mul", {call.input().name, factors}));
}

}  // namespace ttq::ops::layer_scale
