// Activations and arithmetic on live values.

#include <algorithm>
#include <cmath>
#include <limits>

#include "formats/onnx/call.h"

namespace ttq::onnx_import {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();

// For a node that treats each number alike, so that the shape of the graph's value does not matter.
Value Map(const Call& call, const Value& x, const v1::Node& node) {
  return {.shape = x.shape, .live = call.import.net.Append(node, {x.live})};
}

Value Activate(const Call& call, const Value& x, v1::Function function, float alpha = 0) {
  v1::Node node;
  node.mutable_activation()->set_function(function);
  node.mutable_activation()->set_alpha(alpha);
  return Map(call, x, node);
}

Value Clip(const Call& call, const Value& x, float low, float high) {
  v1::Node node;
  if (low == 0 && high == kInfinity) {
    node.mutable_relu();
  } else {
    node.mutable_clip()->set_low(std::min(low, high));
    node.mutable_clip()->set_high(high);
  }
  return Map(call, x, node);
}

Value Affine(const Call& call, const Value& x, const std::vector<float>& scale, const std::vector<float>& shift) {
  const auto is_finite = [](float number) { return std::isfinite(number); };
  Require(std::ranges::all_of(scale, is_finite) && std::ranges::all_of(shift, is_finite), "its constant is not finite");
  call.import.Spend({std::ssize(scale) + std::ssize(shift)});
  v1::Node node;
  node.mutable_affine()->mutable_scale()->Add(scale.begin(), scale.end());
  node.mutable_affine()->mutable_shift()->Add(shift.begin(), shift.end());
  return {.shape = x.shape, .live = call.import.net.Append(node, {call.import.Place(x)})};
}

Value Combine(const Call& call, const Value& left, const Value& right, bool multiply) {
  Require(left.rank() == right.rank(), "its inputs differ in their number of axes");
  v1::Node node;
  if (multiply) {
    node.mutable_mul();
  } else {
    node.mutable_add();
  }
  return call.import.Append(node, {call.import.Place(left), call.import.Place(right)}, left.rank());
}

struct Operands {
  const Value& live;
  const Value& other;
  bool swapped;
};

Operands OperandsOf(const Call& call) {
  Require(call.inputs.size() == 2, "it must have two inputs");
  const bool swapped = call.Input(0).numbers != nullptr;
  return {.live = call.Live(swapped ? 1 : 0), .other = call.Input(swapped ? 0 : 1), .swapped = swapped};
}

// One number, or one for each channel of x.
std::vector<float> PerChannel(const Value& constant, const Value& x) {
  const int64_t count = std::ssize(*constant.numbers);
  const int64_t axis = constant.rank() - x.rank() + 1;
  const bool along_channels =
      x.rank() > 1 && axis >= 0 && axis <= 1 && constant.shape[axis] == count && x.shape[1] == count;
  Require(axis <= 1 && (count == 1 || along_channels), "its constant must be one number, or one for each channel");
  return *constant.numbers;
}

Value Add(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return Combine(call, x, other, /*multiply=*/false);
  std::vector<float> shift = PerChannel(other, x);
  if (!x.awaits_bias || std::ssize(shift) != x.shape[1]) return Affine(call, x, {1}, shift);
  v1::Node& layer = call.import.net.NodeOf(x.live);
  if (layer.has_conv()) layer.mutable_conv()->set_bias(true);
  if (layer.has_linear()) layer.mutable_linear()->set_bias(true);
  call.import.weights[layer.name() + ".bias"] = {.shape = {x.shape[1]}, .values = std::move(shift)};
  return x.WithShape(x.shape);
}

Value Sum(const Call& call) {
  Value total = call.Live(0).WithShape(call.Live(0).shape);
  for (size_t i = 1; i < call.inputs.size(); ++i) total = Combine(call, total, call.Live(i), /*multiply=*/false);
  return total;
}

Value Sub(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  if (!other.numbers) return Combine(call, x, Affine(call, other, {-1}, {0}), /*multiply=*/false);
  std::vector<float> shift = PerChannel(other, x);
  if (swapped) return Affine(call, x, {-1}, shift);
  for (float& number : shift) number = -number;
  return Affine(call, x, {1}, shift);
}

Value Mul(const Call& call) {
  const auto [x, other, swapped] = OperandsOf(call);
  return other.numbers ? Affine(call, x, PerChannel(other, x), {0}) : Combine(call, x, other, /*multiply=*/true);
}

Value Div(const Call& call) {
  std::vector<float> scale = PerChannel(call.Constant(1), call.Live(0));
  for (float& number : scale) number = 1 / number;
  return Affine(call, call.Live(0), scale, {0});
}

Value Bound(const Call& call, bool from_below) {
  const Operands operands = OperandsOf(call);
  const float bound = call.ScalarOr(operands.swapped ? 0 : 1, 0);
  return from_below ? Clip(call, operands.live, bound, kInfinity) : Clip(call, operands.live, -kInfinity, bound);
}

Value PRelu(const Call& call) {
  const Value& x = call.Live(0);
  const std::vector<float> slopes = PerChannel(call.Constant(1), x);
  const std::string name = call.import.UniqueName("prelu");
  call.import.weights[name + ".weight"] = {.shape = {call.import.Spend({std::ssize(slopes)})}, .values = slopes};
  v1::Node node;
  node.mutable_prelu()->set_shared(slopes.size() == 1);
  return call.import.Append(node, {call.import.Place(x)}, x.rank(), name);
}

Value HardSigmoid(const Call& call) {
  return Clip(call, Affine(call, call.Live(0), {call.Float("alpha", 0.2F)}, {call.Float("beta", 0.5F)}), 0, 1);
}

Value Selu(const Call& call) {
  const Value elu = Activate(call, call.Live(0), v1::FUNCTION_ELU, call.Float("alpha", 1.6732632F));
  return Affine(call, elu, {call.Float("gamma", 1.050701F)}, {0});
}

Value Gelu(const Call& call) {
  return Activate(call, call.Live(0),
                  call.Text("approximate", "") == "tanh" ? v1::FUNCTION_GELU_TANH : v1::FUNCTION_GELU);
}

Value Softplus(const Call& call) {
  Require(call.ScalarOr(1, kInfinity) >= 15, "it turns linear too early to be softplus");
  return Activate(call, call.Live(0), v1::FUNCTION_SOFTPLUS);
}

Value Mish(const Call& call) {
  const Value gate = Activate(call, Activate(call, call.Live(0), v1::FUNCTION_SOFTPLUS), v1::FUNCTION_TANH);
  return Combine(call, call.Live(0), gate, /*multiply=*/true);
}

Value Swish(const Call& call) {
  const Value gate = Activate(call, Affine(call, call.Live(0), {call.Float("alpha", 1)}, {0}), v1::FUNCTION_SIGMOID);
  return Combine(call, call.Live(0), gate, /*multiply=*/true);
}

Rule Function(v1::Function function, float usual_alpha = 0) {
  return Single(
      [=](const Call& call) { return Activate(call, call.Live(0), function, call.Float("alpha", usual_alpha)); });
}

}  // namespace

void AddElementwiseRules(Rules& rules) {
  rules["Add"] = Single(Add);
  rules["Sum"] = Single(Sum);
  rules["Sub"] = Single(Sub);
  rules["Mul"] = Single(Mul);
  rules["Div"] = Single(Div);
  rules["Neg"] = Single([](const Call& call) { return Affine(call, call.Live(0), {-1}, {0}); });
  rules["Max"] = Single([](const Call& call) { return Bound(call, /*from_below=*/true); });
  rules["Min"] = Single([](const Call& call) { return Bound(call, /*from_below=*/false); });
  rules["Relu"] = Single([](const Call& call) { return Clip(call, call.Live(0), 0, kInfinity); });
  rules["Clip"] = Single([](const Call& call) {
    return Clip(call, call.Live(0), call.ScalarOr(1, -kInfinity), call.ScalarOr(2, kInfinity));
  });
  rules["PRelu"] = Single(PRelu);
  rules["HardSigmoid"] = Single(HardSigmoid);
  rules["Selu"] = Single(Selu);
  rules["Gelu"] = Single(Gelu);
  rules["Mish"] = Single(Mish);
  rules["Swish"] = Single(Swish);
  rules["Sigmoid"] = Function(v1::FUNCTION_SIGMOID);
  rules["Tanh"] = Function(v1::FUNCTION_TANH);
  rules["HardSwish"] = Function(v1::FUNCTION_HARD_SWISH);
  rules["LeakyRelu"] = Function(v1::FUNCTION_LEAKY_RELU, 0.01F);
  rules["Elu"] = Function(v1::FUNCTION_ELU, 1);
  rules["Softplus"] = Single(Softplus);
  rules["Erf"] = Function(v1::FUNCTION_ERF);
}

}  // namespace ttq::onnx_import
