// The part of Import that gives a live value the layout that an operator needs.

#include <algorithm>

#include "base/text.h"
#include "formats/onnx/value.h"

namespace ttq::onnx_import {
namespace {

constexpr std::string_view kMixesExamples = "it mixes the examples of a batch";

// Returns a value that has the numbers in the order of these parts.
int InOrder(GraphBuilder& net, int live, const Parts& parts) {
  const Parts wanted = Merged(parts);
  if (wanted.size() <= 1) return live;
  Parts stored = wanted;
  std::ranges::sort(stored, std::greater(), &Part::stride);
  v1::Node node;
  for (const Part& part : stored) node.mutable_transpose()->add_sizes(part.size);
  for (const Part& part : wanted) node.mutable_transpose()->add_order(std::ranges::find(stored, part) - stored.begin());
  return net.Append(node, {live});
}

int InShape(GraphBuilder& net, int live, const v1::Shape& wanted) {
  const v1::Shape now = net.ShapeOf(live);
  if (now.channels() == wanted.channels() && now.height() == wanted.height()) return live;
  v1::Node node;
  if (now.channels() == wanted.channels() && wanted.height() == 1) {
    node.mutable_flatten_pixels();
  } else {
    *node.mutable_reshape()->mutable_shape() = wanted;
  }
  // Several readers of one tensor, such as the slices of a split, must find the same value.
  node.add_inputs(live);
  for (int value = live + 1; value <= net.graph().nodes_size(); ++value) {
    const v1::Node& other = net.NodeOf(value);
    if (other.op_case() == node.op_case() && other.SerializeAsString() == node.SerializeAsString()) return value;
  }
  return net.Append(node, {live});
}

// Cuts the parts where the value's width and height end. Empty if they cannot be cut there.
std::optional<Parts> CutAtBorders(const Parts& parts, const v1::Shape& shape) {
  Parts cut;
  for (Part part : parts) {
    for (const int64_t border : {shape.height() * shape.width(), shape.width()}) {
      if (part.stride >= border || part.stride * part.size <= border) continue;
      if (border % part.stride != 0 || part.stride * part.size % border != 0) return std::nullopt;
      cut.push_back({.stride = border, .size = part.stride * part.size / border});
      part.size = border / part.stride;
    }
    cut.push_back(part);
  }
  return cut;
}

}  // namespace

Value Import::Whole(int live) const {
  const v1::Shape shape = net.ShapeOf(live);
  return {.shape = {batch, shape.channels(), shape.height(), shape.width()},
          .live = live,
          .view = {PartsFor(kBatchStride, batch), PartsFor(shape.height() * shape.width(), shape.channels()),
                   PartsFor(shape.width(), shape.height()), PartsFor(1, shape.width())}};
}

Value Import::Reshape(const Value& x, const Sizes& sizes) {
  Require(sizes.size() <= kMaxAxes, "its output has too many axes");
  if (CountElements(sizes) != CountElements(x.shape)) {
    throw InputError("it cannot make {} of {}", ShapeText(sizes), ShapeText(x.shape));
  }
  if (x.scores) {
    Require(sizes.size() >= 2 && std::equal(sizes.end() - 2, sizes.end(), x.shape.end() - 2),
            "it rearranges an attention's scores");
  }
  if (x.live < 0) {
    return {.shape = sizes, .numbers = x.numbers, .integer = x.integer, .name = x.name, .scores = x.scores};
  }
  if (std::optional<View> view = Reshaped(x.view, sizes)) {
    Value result = x;
    result.shape = sizes;
    result.view = *std::move(view);
    return result;
  }
  const Value flat = Arrange(x, x.PartsBesides({}), {}, {});
  std::optional<View> view = Reshaped(flat.view, sizes);
  if (!view) throw InputError("{}", kMixesExamples);
  return {.shape = sizes, .live = flat.live, .view = *std::move(view)};
}

Value Import::Arrange(const Value& x, const Parts& channels, const Parts& height, const Parts& width) {
  const Parts order = Joined({channels, height, width});
  Require(std::ranges::none_of(order, &Part::IsBatch) && SizeOf(order) == CountElements(net.ShapeOf(x.live)),
          kMixesExamples);
  Value result =
      x.Of(InShape(net, InOrder(net, x.live, order), MakeShape(SizeOf(channels), SizeOf(height), SizeOf(width))));
  for (Parts& axis : result.view) {
    for (Part& part : axis) {
      if (!part.IsBatch()) part.stride = SizeOf({std::ranges::find(order, part) + 1, order.end()});
    }
    axis = Merged(axis);
  }
  return result;
}

Value Import::AsImage(const Value& x) {
  Require(x.rank() >= 2, "its input must have 2 or more axes");
  Require(x.view[0] == PartsFor(kBatchStride, batch), kMixesExamples);
  return Arrange(x, x.view[1], x.rank() > 2 ? x.view[2] : Parts(), x.PartsBesides({0, 1, 2}));
}

Value Import::WithChannelsAt(const Value& x, int64_t axis) {
  if (x.view[axis] == Whole(x.live).view[1]) return x;
  if (axis == 1 && x.view[0] == PartsFor(kBatchStride, batch)) return AsImage(x);
  return Arrange(x, x.view[axis], {}, x.PartsBesides({axis}));
}

std::optional<Value> Import::ArrangeLike(const Value& x, const Value& model) {
  const v1::Shape shape = net.ShapeOf(model.live);
  // Gives x an axis for each of the model's parts.
  Parts parts;
  Sizes sizes;
  for (int64_t axis = 0; axis < model.rank(); ++axis) {
    const std::optional<Parts> cut = CutAtBorders(model.view[axis], shape);
    if (!cut || (x.shape[axis] != model.shape[axis] && x.shape[axis] != 1)) return std::nullopt;
    for (const Part& part : *cut) {
      parts.push_back(part);
      sizes.push_back(x.shape[axis] == 1 ? 1 : part.size);
    }
  }
  if (sizes.size() > kMaxAxes) return std::nullopt;
  const Value fine = Reshape(x, sizes);
  std::map<int64_t, const Parts*, std::greater<>> by_stride;
  for (size_t i = 0; i < parts.size(); ++i) {
    if (!parts[i].IsBatch()) by_stride[parts[i].stride] = &fine.view[i];
  }
  const Sizes units = {shape.height() * shape.width(), shape.width(), 1};
  View groups(3);
  for (const auto& [stride, axis] : by_stride) {
    Parts& group = groups[std::ranges::lower_bound(units, stride, std::greater()) - units.begin()];
    group.insert(group.end(), axis->begin(), axis->end());
  }
  const auto fits = [](const Parts& group, int64_t size) { return SizeOf(group) == size || group.empty(); };
  if (!fits(groups[0], shape.channels()) || !fits(groups[1], shape.height()) || !fits(groups[2], shape.width())) {
    return std::nullopt;
  }
  return Arrange(fine, groups[0], groups[1], groups[2]);
}

std::optional<int64_t> Import::ChannelAxis(const Value& x) const {
  const Parts channels = Whole(x.live).view[1];
  const auto found = std::ranges::find(x.view, channels);
  if (channels.empty() || found == x.view.end()) return std::nullopt;
  return found - x.view.begin();
}

Value Import::Append(const v1::Node& node, const std::vector<int>& inputs, int64_t rank, const std::string& name) {
  Require(rank >= 2 && rank <= 4, "its input must have 2 to 4 axes");
  const Value whole = Whole(net.Append(node, inputs, name));
  return Reshape(whole, {whole.shape.begin(), whole.shape.begin() + rank});
}

}  // namespace ttq::onnx_import
