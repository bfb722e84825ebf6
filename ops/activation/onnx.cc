#include <numbers>

#include "graph/op.h"
#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::activation {
namespace {

Value Activate(const Call& call, const Value& x, v1::Function function, float alpha = 0) {
  v1::Node node;
  node.mutable_activation()->set_function(function);
  node.mutable_activation()->set_alpha(alpha);
  return call.Map(x, node);
}

Value Selu(const Call& call) {
  const Value elu = Activate(call, call.Live(0), v1::FUNCTION_ELU, call.Float("alpha", 1.6732632F));
  return AppendAffine(call, elu, {call.Float("gamma", 1.050701F)}, {0});
}

Value Gelu(const Call& call) {
  return Activate(call, call.Live(0),
                  call.Text("approximate", "") == "tanh" ? v1::FUNCTION_GELU_TANH : v1::FUNCTION_GELU);
}

Value Softplus(const Call& call) {
  RequireSupport(call.ScalarOr(1, kInfinity) >= 15, "it turns linear too early to be softplus");
  return Activate(call, call.Live(0), v1::FUNCTION_SOFTPLUS);
}

Value Mish(const Call& call) {
  const Value gate = Activate(call, Activate(call, call.Live(0), v1::FUNCTION_SOFTPLUS), v1::FUNCTION_TANH);
  return AppendPair(call, call.Live(0), gate, /*multiply=*/true);
}

Value Swish(const Call& call) {
  const Value gate =
      Activate(call, AppendAffine(call, call.Live(0), {call.Float("alpha", 1)}, {0}), v1::FUNCTION_SIGMOID);
  return AppendPair(call, call.Live(0), gate, /*multiply=*/true);
}

// PyTorch writes softplus as Where(Greater(x, limit), x, Softplus(x)). This leaves Softplus(x, limit).
void JoinSoftplus(onnx::NodeProto& node, const Makers& makers) {
  if (node.op_type() != "Where" || node.input_size() != 3) return;
  const onnx::NodeProto* greater = makers.Of(node.input(0), "Greater", 2);
  const onnx::NodeProto* softplus = makers.Of(node.input(2), "Softplus", 1);
  if (greater == nullptr || softplus == nullptr || greater->input(0) != node.input(1) ||
      softplus->input(0) != node.input(1)) {
    return;
  }
  *node.mutable_input() = greater->input();
  node.set_op_type("Softplus");
}

// Before opset 20, GELU is x * (erf(x / sqrt(2)) + 1) / 2, with the halving at any place.
std::optional<Value> JoinGelu(const Call& call) {
  if (call.Input(0).live < 0 || call.Input(1).live < 0 || call.Input(0).view != call.Input(1).view) return std::nullopt;
  for (const size_t side : {0, 1}) {
    const Stretched x = Unstretch(call.import, call.Input(side).live);
    const Stretched gate = Unstretch(call.import, call.Input(1 - side).live);
    const v1::Node* erf = call.import.MakerOf(gate.value);
    if (erf == nullptr || erf->activation().function() != v1::FUNCTION_ERF || gate.scale != gate.shift) continue;
    const Stretched inner = Unstretch(call.import, erf->inputs(0));
    // The constant may have been rounded to 16 bits.
    const bool has_root = std::abs((inner.scale * std::numbers::sqrt2_v<float>)-1) < 1e-3F;
    if (inner.value != x.value || inner.shift != 0 || x.shift != 0 || !has_root) continue;
    return AppendAffine(call, Activate(call, call.Input(side).Of(x.value), v1::FUNCTION_GELU),
                        {2 * x.scale * gate.scale}, {0});
  }
  return std::nullopt;
}

auto Plain(v1::Function function, float usual_alpha = 0) {
  return [=](const Call& call) { return Activate(call, call.Live(0), function, call.Float("alpha", usual_alpha)); };
}

// Opset 17 has no Gelu.
std::string WriteGelu(Writer& out, const std::string& x, bool with_tanh) {
  std::string gate;
  if (with_tanh) {
    const std::string cubic =
        out.Op("Add", {x, out.Op("Mul", {out.Op("Mul", {out.Op("Mul", {x, x}), x}), out.Scalar(0.044715F)})});
    gate = out.Op("Tanh", {out.Op("Mul", {cubic, out.Scalar(std::sqrt(2 / std::numbers::pi_v<float>))})});
  } else {
    gate = out.Op("Erf", {out.Op("Div", {x, out.Scalar(std::numbers::sqrt2_v<float>)})});
  }
  return out.Op("Mul", {out.Op("Mul", {x, out.Op("Add", {gate, out.Scalar(1)})}), out.Scalar(0.5F)});
}

}  // namespace

void AddImports(Rules& rules) {
  rules.AddPattern(JoinSoftplus);
  rules.AddCase("Mul", JoinGelu);
  rules.Add("Sigmoid", Plain(v1::FUNCTION_SIGMOID));
  rules.Add("Tanh", Plain(v1::FUNCTION_TANH));
  rules.Add("HardSwish", Plain(v1::FUNCTION_HARD_SWISH));
  rules.Add("LeakyRelu", Plain(v1::FUNCTION_LEAKY_RELU, 0.01F));
  rules.Add("Elu", Plain(v1::FUNCTION_ELU, 1));
  rules.Add("Erf", Plain(v1::FUNCTION_ERF));
  rules.Add("Selu", Selu);
  rules.Add("Gelu", Gelu);
  rules.Add("Softplus", Softplus);
  rules.Add("Mish", Mish);
  rules.Add("Swish", Swish);
}

Written Export(const ExportCall& call) {
  const v1::Activation& activation = call.node.activation();
  switch (activation.function()) {
    case v1::FUNCTION_SIGMOID: return call.Map("Sigmoid");
    case v1::FUNCTION_TANH: return call.Map("Tanh");
    case v1::FUNCTION_HARD_SWISH: return call.Map("HardSwish");
    case v1::FUNCTION_LEAKY_RELU: return call.Map("LeakyRelu", {{"alpha", activation.alpha()}});
    case v1::FUNCTION_ELU: return call.Map("Elu", {{"alpha", activation.alpha()}});
    case v1::FUNCTION_GELU: return call.LikeInput(WriteGelu(call.out, call.input().name, /*with_tanh=*/false));
    case v1::FUNCTION_GELU_TANH: return call.LikeInput(WriteGelu(call.out, call.input().name, /*with_tanh=*/true));
    case v1::FUNCTION_SOFTPLUS: return call.Map("Softplus");
    case v1::FUNCTION_ERF: return call.Map("Erf");
    default: throw UnknownOperator();
  }
}

}  // namespace ttq::ops::activation
