#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::layer_norm {
namespace {

// Not an operator of ONNX's: its inputs are x, epsilon, the exponent, and the axes of the two means.
constexpr const char* kJoined = "JoinedLayerNorm";

Value Normalize(const Call& call, const Value& x, int64_t axis, float epsilon, const std::string& name) {
  v1::Node node;
  node.mutable_layer_norm()->set_epsilon(epsilon);
  const Value arranged = call.import.WithChannelsAt(x, axis);
  Value result = arranged.Of(call.import.net.Append(node, {arranged.live}, name));
  result.awaits_gain = result.awaits_bias = true;
  return result;
}

Value Import(const Call& call) {
  const Value& x = call.Live(0);
  const int64_t axis = x.Axis(call.Int("axis", -1));
  Sizes rows(x.shape.begin(), x.shape.begin() + axis);
  rows.push_back(CountElements(std::span(x.shape).subspan(axis)));
  const std::string name = call.LayerName("norm");
  Value result = Normalize(call, call.import.Reshape(x, rows), axis, call.Float("epsilon", 1e-5F), name);
  call.import.net.NodeOf(result.live).mutable_layer_norm()->set_weight(true);
  call.Keep(name + ".weight", call.import.Reshape(call.Constant(1), {rows.back()}));
  call.import.net.NodeOf(result.live).mutable_layer_norm()->set_bias(call.Has(2));
  if (call.Has(2)) call.Keep(name + ".bias", call.import.Reshape(call.Constant(2), {rows.back()}));
  result.awaits_gain = false;
  result.awaits_bias = !call.Has(2);
  return call.import.Reshape(result, x.shape);
}

std::string AttributesOf(const onnx::NodeProto& node) {
  std::string bytes;
  for (const onnx::AttributeProto& attribute : node.attribute()) bytes += attribute.SerializeAsString();
  return bytes;
}

// Before opset 17, and by hand: d / sqrt(mean(d * d) + epsilon), with d = x - mean(x).
void Join(onnx::NodeProto& node, const Makers& makers) {
  const auto before = [&makers](const onnx::NodeProto* reader, int input, std::string_view type, int inputs) {
    return reader == nullptr ? nullptr : makers.Of(reader->input(input), type, inputs);
  };
  if (node.op_type() != "Div" || node.input_size() != 2) return;
  const onnx::NodeProto* sum = before(before(&node, 1, "Sqrt", 1), 0, "Add", 2);
  const onnx::NodeProto* variance = before(sum, 0, "ReduceMean", 1);
  const onnx::NodeProto* power = before(variance, 0, "Pow", 2);
  const onnx::NodeProto* square = power != nullptr ? power : before(variance, 0, "Mul", 2);
  const onnx::NodeProto* centered = before(&node, 0, "Sub", 2);
  const onnx::NodeProto* mean = before(centered, 1, "ReduceMean", 1);
  const auto is_centered = [&](int input) {
    const onnx::NodeProto* other = before(square, input, "Sub", 2);
    return before(other, 1, "ReduceMean", 1) == mean && makers.AreSame(other->input(0), mean->input(0));
  };
  if (mean == nullptr || !makers.AreSame(centered->input(0), mean->input(0)) || !is_centered(0) ||
      (power == nullptr && !is_centered(1)) || AttributesOf(*mean) != AttributesOf(*variance)) {
    return;
  }
  const auto second_input = [](const onnx::NodeProto* of) {
    return of != nullptr && of->input_size() > 1 ? of->input(1) : "";
  };
  const Names inputs = {mean->input(0), sum->input(1), second_input(power), second_input(mean), second_input(variance)};
  node.mutable_input()->Assign(inputs.begin(), inputs.end());
  *node.mutable_attribute() = mean->attribute();
  node.set_op_type(kJoined);
}

Value ImportJoined(const Call& call) {
  const Sizes axes = call.IntsOrInput("axes", 3);
  RequireSupport(axes.size() == 1 && axes == call.IntsOrInput("axes", 4) && call.ScalarOr(2, 2) == 2 &&
                     call.Int("keepdims", 1) != 0,
                 "it normalizes, but not along one axis as a layer norm does");
  return Normalize(call, call.Live(0), call.Live(0).Axis(axes[0]), call.ScalarOr(1, 0), call.LayerName("norm"));
}

std::optional<Value> TakeGain(const Call& call) {
  const std::optional<Operands> operands = PlainOperands(call);
  if (!operands || !operands->live.awaits_gain || !IsPerChannel(call, operands->other, operands->live)) {
    return std::nullopt;
  }
  Value x = operands->live;
  call.import.net.NodeOf(x.live).mutable_layer_norm()->set_weight(true);
  call.KeepFor(x, ".weight", operands->other);
  x.awaits_gain = false;
  return x;
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("LayerNormalization", Import);
  rules.AddPattern(Join);
  rules.Add(kJoined, ImportJoined);
  rules.AddCase("Mul", TakeGain);
}

Written Export(const ExportCall& call) {
  const v1::LayerNorm& norm = call.node.layer_norm();
  const bool is_flat = call.input().axes == Axes::kFlat;
  Names inputs = call.WithTensors(is_flat ? call.input().name : call.out.ChannelsLast(call.input()));
  const int64_t channels = call.shapes[0].channels();
  if (!norm.weight()) inputs.insert(inputs.begin() + 1, call.out.Floats(std::vector<float>(channels, 1), {channels}));
  return {.name = call.out.Op("LayerNormalization", inputs, {{"epsilon", norm.epsilon()}}, call.node.name()),
          .axes = is_flat ? Axes::kFlat : Axes::kChannelsLast};
}

}  // namespace ttq::ops::layer_norm
