#pragma once

#include <algorithm>

#include "ops/onnx.h"

// Windows, padding and pools, as ONNX writes them.
namespace ttq::ops {

inline v1::Window ReadWindow(const Call& call, const Sizes& kernel, size_t axis) {
  const Sizes strides = call.Ints("strides", {1, 1});
  const Sizes dilations = call.Ints("dilations", {1, 1});
  const Sizes pads = call.Ints("pads", {0, 0, 0, 0});
  Require(kernel.size() == 2 && strides.size() == 2 && dilations.size() == 2 && pads.size() == 4 && strides[axis] > 0,
          "its kernel must have a size, a stride and padding for each of 2 axes");
  Require(kernel[axis] > 0 && dilations[axis] > 0, "its kernel size or dilation is out of range");
  v1::Window window = MakeWindow(kernel[axis], strides[axis], pads[axis], pads[axis + 2]);
  window.set_dilation(dilations[axis]);
  if (const std::string mode = call.Text("auto_pad", ""); mode.starts_with("SAME")) {
    const int64_t last_start = (call.Image().shape[axis + 2] - 1) / window.stride() * window.stride();
    const int64_t total =
        std::max<int64_t>(last_start + ((window.size() - 1) * window.dilation()) + 1 - call.Image().shape[axis + 2], 0);
    window.mutable_padding()->set_before(mode == "SAME_LOWER" ? (total + 1) / 2 : total / 2);
    window.mutable_padding()->set_after(total - window.padding().before());
  }
  return window;
}

// What ceil_mode adds after the padding. As in PyTorch, no window starts in the padding.
inline int64_t Overhang(int64_t size, const v1::Window& window) {
  const int64_t room =
      size + window.padding().before() + window.padding().after() - ((window.size() - 1) * window.dilation()) - 1;
  const int64_t overhang = (window.stride() - (room % window.stride())) % window.stride();
  return room + overhang < size + window.padding().before() ? overhang : 0;
}

inline Value ImportPool(const Call& call, bool maximum) {
  int input = call.import.Place(call.Image());
  v1::Node node;
  v1::Node pad;
  v1::Pool& pool = maximum ? *node.mutable_max_pool() : *node.mutable_average_pool();
  for (const size_t axis : {0, 1}) {
    v1::Window& window = axis == 0 ? *pool.mutable_height() : *pool.mutable_width();
    window = ReadWindow(call, call.Ints("kernel_shape"), axis);
    v1::Margin& margin = *window.mutable_padding();
    const int64_t overhang = call.Int("ceil_mode", 0) == 0 ? 0 : Overhang(call.Image().shape[axis + 2], window);
    if (call.Int("count_include_pad", 0) != 0 && (margin.before() != 0 || margin.after() != 0)) {
      margin.Swap(axis == 0 ? pad.mutable_pad()->mutable_height() : pad.mutable_pad()->mutable_width());
    }
    margin.set_after(margin.after() + overhang);
  }
  if (pad.has_pad()) input = call.import.net.Append(pad, {input});
  return call.import.Append(node, {input}, 4);
}

inline Value ImportReduction(const Call& call, bool maximum, const Sizes& axes) {
  const Value& x = call.Live(0);
  const int input = call.import.Place(x);
  std::set<int64_t> reduced;
  for (const int64_t axis : axes) reduced.insert(x.Axis(axis));
  Require(x.rank() <= 4 && !reduced.empty() && *reduced.begin() >= 2, "it may reduce only the height and the width");
  const v1::Shape shape = call.import.net.ShapeOf(input);
  v1::Node node;
  v1::Pool& pool = maximum ? *node.mutable_max_pool() : *node.mutable_average_pool();
  *pool.mutable_height() = MakeWindow(reduced.contains(2) ? shape.height() : 1, 1, 0, 0);
  *pool.mutable_width() = MakeWindow(reduced.contains(3) ? shape.width() : 1, 1, 0, 0);
  if (!maximum && std::ssize(reduced) == x.rank() - 2) node.mutable_global_average_pool();
  const Value result = call.import.Append(node, {input}, x.rank());
  Sizes kept;
  for (int64_t axis = 0; axis < x.rank(); ++axis) {
    if (!reduced.contains(axis) || call.Int("keepdims", 1) != 0) kept.push_back(result.shape[axis]);
  }
  return result.WithShape(kept);
}

inline Attributes WindowAttributes(const v1::Window& height, const v1::Window& width) {
  return {{"kernel_shape", Integers{height.size(), width.size()}},
          {"strides", Integers{height.stride(), width.stride()}},
          {"dilations", Integers{height.dilation(), width.dilation()}},
          {"pads", Integers{height.padding().before(), width.padding().before(), height.padding().after(),
                            width.padding().after()}}};
}

inline std::string WritePad(Writer& out, float value, const std::string& x, const v1::Margin& channels,
                            const v1::Margin& height, const v1::Margin& width) {
  const Integers pads = {0, channels.before(), height.before(), width.before(),
                         0, channels.after(),  height.after(),  width.after()};
  return out.Op("Pad", {x, out.List(pads), out.Scalar(value)});
}

}  // namespace ttq::ops
