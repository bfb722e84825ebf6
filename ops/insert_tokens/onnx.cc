#include "ops/onnx.h"

#include <algorithm>

namespace ttq::ops::insert_tokens {
namespace {

// The value whose tokens the pieces are, from first to last. Empty if they are not just that.
std::optional<int> WholeOf(const onnx_import::Import& import, const std::vector<int>& pieces) {
  if (pieces.size() == 1) return pieces[0];
  std::optional<int> whole;
  int64_t end = 0;
  for (const int piece : pieces) {
    const v1::Node* node = import.MakerOf(piece);
    if (node == nullptr || node->slice().has_channels() || node->slice().has_height() ||
        node->slice().width().step() != 1 || node->slice().width().start() != end ||
        node->inputs(0) != whole.value_or(node->inputs(0))) {
      return std::nullopt;
    }
    whole = node->inputs(0);
    end = node->slice().width().end();
  }
  return whole && import.net.ShapeOf(*whole).width() == end ? whole : std::nullopt;
}

// One image's part of a constant, as [1, tokens, channels].
Value TokensOf(onnx_import::Import& import, const Value& constant, int64_t token_axis, int64_t channel_axis) {
  Sizes order;
  for (int64_t axis = 0; axis < constant.rank(); ++axis) {
    if (axis != token_axis && axis != channel_axis) order.push_back(axis);
  }
  order.insert(order.end(), {token_axis, channel_axis});
  const Value all = TransposeConstant(import, constant, order);
  const Sizes shape = {1, constant.shape[token_axis], constant.shape[channel_axis]};
  Require(std::ssize(*all.numbers) == import.batch * CountElements(shape), "its inputs differ in shape");
  return import.MakeConstant(shape, {all.numbers->begin(), all.numbers->begin() + CountElements(shape)}, false);
}

std::optional<Value> Import(const Call& call) {
  const auto is_constant = [](const Value* x) { return x != nullptr && x->numbers; };
  if (std::ranges::none_of(call.inputs, is_constant)) return std::nullopt;
  const Value& first = call.Live(std::ranges::find_if_not(call.inputs, is_constant) - call.inputs.begin());
  const int64_t axis = first.Axis(call.Int("axis", 0));
  const std::optional<int64_t> channels = call.import.ChannelAxis(first);
  if (!channels || channels == axis || !first.PartsBesides({axis, *channels}).empty()) return std::nullopt;
  std::vector<int> pieces;
  for (size_t i = 0; i < call.inputs.size(); ++i) {
    const Value& x = call.Input(i).numbers ? call.Input(i) : call.Live(i);
    Require(x.rank() == first.rank() && x.shape[*channels] == first.shape[*channels], "its inputs differ in shape");
    if (!x.numbers) pieces.push_back(call.import.Arrange(x, x.view[*channels], {}, x.view[axis]).live);
  }
  const std::optional<int> whole = WholeOf(call.import, pieces);
  if (!whole) throw InputError("it may add constant tokens only to one sequence");
  Value result = first.Of(*whole);
  int64_t position = 0;
  for (const Value* x : call.inputs) {
    if (x->numbers) {
      v1::Node node;
      node.mutable_insert_tokens()->set_count(x->shape[axis]);
      node.mutable_insert_tokens()->set_position(position);
      const char* later = x->shape[axis] == 1 ? "dist_token" : "reg_token";
      const std::string name = call.TensorName(*x, position == 0 && x->shape[axis] == 1 ? "cls_token" : later);
      call.Keep(name, TokensOf(call.import, *x, axis, *channels));
      result.live = call.import.net.Append(node, {result.live}, name);
    }
    position += x->shape[axis];
  }
  result.shape[axis] = position;
  result.view[axis] = call.import.Whole(result.live).view[3];
  result.view[*channels] = call.import.Whole(result.live).view[1];
  return result;
}

}  // namespace

void AddImports(Rules& rules) { rules.AddCase("Concat", Import); }

Written Export(const ExportCall& call) {
  Writer& out = call.out;
  const int64_t position = call.node.insert_tokens().position();
  const int64_t length = call.shapes[0].width();
  const std::string x = out.ChannelsLast(call.input());
  const auto piece = [&](int64_t start, int64_t end) {
    return end - start == length ? x : out.Op("Slice", {x, out.List({start}), out.List({end}), out.List({2})});
  };
  const std::string batch = out.Op("Shape", {x}, {{"end", int64_t{1}}});
  const std::string shape = out.Op("Concat", {batch, out.List({1, 1, 1})}, {{"axis", int64_t{0}}});
  Names parts = {out.Op("Expand", {out.Tensor(call.specs[0], call.tensors[0]), shape})};
  if (position > 0) parts.insert(parts.begin(), piece(0, position));
  if (position < length) parts.push_back(piece(position, length));
  return {.name = out.Op("Concat", parts, {{"axis", int64_t{2}}}), .axes = Axes::kChannelsLast};
}

}  // namespace ttq::ops::insert_tokens
