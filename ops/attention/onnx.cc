#include <cmath>
#include <numeric>

#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::attention {
namespace {

using onnx_import::Scores;

// The value that the three are the thirds of, if there is one.
std::optional<int> PackOf(const onnx_import::Import& import, const std::vector<int>& thirds) {
  const v1::Node* first = import.MakerOf(thirds[0]);
  const int64_t size = import.net.ShapeOf(thirds[0]).channels();
  for (int64_t i = 0; i < 3; ++i) {
    const v1::Node* node = import.MakerOf(thirds[i]);
    if (node == nullptr || node->slice().has_height() || node->slice().has_width()) return std::nullopt;
    const v1::Range& range = node->slice().channels();
    if (node->inputs(0) != first->inputs(0) || range.step() != 1 || range.start() != i * size ||
        range.end() != (i + 1) * size) {
      return std::nullopt;
    }
  }
  return import.net.ShapeOf(first->inputs(0)).channels() == 3 * size ? std::optional(first->inputs(0)) : std::nullopt;
}

// Each is [..., tokens, a head's channels], where the first axes are the batch and the heads.
Value Attend(const Call& call, const std::vector<Value>& parts, float scale) {
  onnx_import::Import& import = call.import;
  const Value& query = parts[0];
  const int64_t heads = CountElements(std::span(query.shape).first(query.rank() - 2)) / import.batch;
  std::vector<int> inputs;
  for (const Value& part : parts) {
    Require(part.rank() >= 2, "its inputs must have 2 or more axes");
    const Value x = import.Reshape(part, {import.batch, heads, part.shape[part.rank() - 2], part.shape.back()});
    inputs.push_back(import.Arrange(x, Joined(onnx_import::View{x.view[1], x.view[3]}), {}, x.view[2]).live);
  }
  if (const std::optional<int> pack = PackOf(import, inputs)) inputs = {*pack};
  v1::Node node;
  node.mutable_attention()->set_heads(heads);
  node.mutable_attention()->set_scale(scale);
  Sizes shape = query.shape;
  shape.back() = parts[2].shape.back();
  const Value result = import.Reshape(import.Whole(import.net.Append(node, inputs)),
                                      {import.batch, heads, shape.back(), shape[shape.size() - 2]});
  return import.Reshape(result.Transposed({0, 1, 3, 2}), shape);
}

Value WithScores(const Sizes& shape, Scores scores) {
  return {.shape = shape, .scores = std::make_shared<Scores>(std::move(scores))};
}

std::optional<Value> Product(const Call& call) {
  if (call.Input(0).numbers || call.Input(1).numbers) return std::nullopt;
  if (const std::shared_ptr<const Scores> scores = call.Input(0).scores; scores && scores->has_softmax) {
    const Value& values = call.Live(1);
    const Value result = Attend(call, {scores->query, scores->key, values}, scores->scale);
    Sizes shape = call.Input(0).shape;
    shape.back() = result.shape.back();
    return call.import.Reshape(result, shape);
  }
  Require(call.Live(0).rank() >= 2 && call.Live(1).rank() >= 2, "its inputs must have 2 or more axes");
  Sizes order(call.Live(1).rank());
  std::iota(order.begin(), order.end(), 0);
  std::swap(order.back(), order[order.size() - 2]);
  Scores scores{.query = call.Live(0), .key = call.Live(1).Transposed(order)};
  for (Value* factor : {&scores.query, &scores.key}) {
    if (const Stretched plain = Unstretch(call.import, factor->live); plain.shift == 0) {
      factor->live = plain.value;
      scores.scale *= plain.scale;
    }
  }
  Sizes shape = call.Live(0).shape;
  shape.back() = call.Live(1).shape.back();
  return WithScores(shape, std::move(scores));
}

// Mul, Div or Add.
std::optional<Value> Adjust(const Call& call) {
  if (!call.Input(0).scores && !call.Input(1).scores) return std::nullopt;
  const std::string& type = call.node.op_type();
  const size_t side = call.Input(0).scores ? 0 : 1;
  Scores scores = *call.Input(side).scores;
  const std::optional<float> number = call.Input(1 - side).Uniform();
  if (!number || scores.has_softmax || (type == "Div" && side == 1)) {
    throw onnx_import::Unsupported("attention with a bias or a mask, as in Swin and BEiT, is not supported");
  }
  if (type != "Add") scores.scale *= type == "Mul" ? *number : 1 / *number;
  return WithScores(call.Input(side).shape, std::move(scores));
}

Value Softmax(const Call& call) {
  const Value& x = call.Input(0);
  RequireSupport(x.scores != nullptr, "a softmax is supported only in attention, and at the end");
  Require(!x.scores->has_softmax && x.Axis(call.Int("axis", -1)) == x.rank() - 1,
          "attention's softmax must be over its last axis");
  Scores scores = *x.scores;
  scores.has_softmax = true;
  return WithScores(x.shape, std::move(scores));
}

// PyTorch guards against rows that a mask hides whole: Where(IsNaN(weights), 0, weights).
void DropGuard(onnx::NodeProto& node, const Makers& makers) {
  if (node.op_type() != "Where" || node.input_size() != 3) return;
  const onnx::NodeProto* guard = makers.Of(node.input(0), "IsNaN", 1);
  if (guard == nullptr || guard->input(0) != node.input(2) || makers.Of(node.input(2), "Softmax", 1) == nullptr) return;
  *node.mutable_input() = guard->input();
  node.set_op_type("Identity");
}

// ONNX's own operator, from opset 23 on.
Value Import(const Call& call) {
  RequireSupport((!call.Has(3) || (call.Input(3).Uniform() && !call.Input(3).integer)) && !call.Has(4) &&
                     call.Int("is_causal", 0) == 0 && call.Float("softcap", 0) == 0,
                 "attention with a bias or a mask, as in Swin and BEiT, is not supported");
  Require(call.Live(0).rank() == 4, "its inputs must have 4 axes");
  const float usual_scale = 1 / std::sqrt(static_cast<float>(call.Live(0).shape[3]));
  return Attend(call, {call.Live(0), call.Live(1), call.Live(2)}, call.Float("scale", usual_scale));
}

}  // namespace

void AddImports(Rules& rules) {
  rules.AddCase("MatMul", Product);
  for (const char* type : {"Mul", "Div", "Add"}) rules.AddCase(type, Adjust);
  rules.Add("Softmax", Softmax);
  rules.AddPattern(DropGuard);
  rules.Add("Attention", Import);
}

Written Export(const ExportCall& call) {
  Writer& out = call.out;
  const v1::Attention& attention = call.node.attention();
  const bool is_packed = call.inputs.size() == 1;
  Names inputs;
  for (const Written& input : call.inputs) inputs.push_back(out.ChannelsLast(input));
  const auto by_heads = [&](int64_t part, const Integers& order) {
    const v1::Shape& shape = call.shapes[is_packed ? 0 : part];
    const int64_t size = shape.channels() / (is_packed ? 3 : 1);
    const std::string x =
        is_packed ? out.Op("Slice", {inputs[0], out.List({part * size}), out.List({(part + 1) * size}), out.List({3})})
                  : inputs[part];
    const std::string sizes =
        out.List({0, shape.height() * shape.width(), attention.heads(), size / attention.heads()});
    return out.Op("Transpose", {out.Op("Reshape", {x, sizes})}, {{"perm", order}});
  };
  const std::string products = out.Op("MatMul", {by_heads(0, {0, 2, 1, 3}), by_heads(1, {0, 2, 3, 1})});
  const std::string weights = out.Op("Softmax", {out.Op("Mul", {products, out.Scalar(attention.scale())})});
  const std::string mixed =
      out.Op("Transpose", {out.Op("MatMul", {weights, by_heads(2, {0, 2, 1, 3})})}, {{"perm", Integers{0, 2, 1, 3}}});
  return {.name = out.Op("Reshape", {mixed, out.List({0, call.shapes[0].height(), call.shapes[0].width(), -1})}),
          .axes = Axes::kChannelsLast};
}

}  // namespace ttq::ops::attention
