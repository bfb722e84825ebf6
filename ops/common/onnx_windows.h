#pragma once

#include <algorithm>

#include "ops/onnx.h"

// Windows, padding and pools, as ONNX writes them.
namespace ttq::ops {

inline v1::Window ReadWindow(const Call& call, const Sizes& kernel, size_t axis) {
  const Sizes strides = call.Ints("strides", {1, 1});
  const Sizes dilations = call.Ints("dilations", {1, 1});
  const Sizes pads = call.Ints("pads", {0, 0, 0, 0});
  RequireSupport(kernel.size() == 2, "only windows over height and width are supported");
  Require(strides.size() == 2 && dilations.size() == 2 && pads.size() == 4 && strides[axis] > 0,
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

// Those that a global pool reduces.
inline Sizes PixelAxes(const Call& call) {
  Sizes axes;
  for (int64_t axis = 2; axis < call.Live(0).rank(); ++axis) axes.push_back(axis);
  return axes;
}

// Arranges `x` so that the axes are its value's height, its width, or both.
inline Value WithPixelsAt(const Call& call, const Value& x, const std::set<int64_t>& axes) {
  Parts parts;
  for (const int64_t axis : axes) parts.insert(parts.end(), x.view[axis].begin(), x.view[axis].end());
  Parts sorted = parts;
  std::ranges::sort(sorted, std::greater(), &Part::stride);
  const onnx_import::View sides = call.import.Whole(x.live).view;
  if (Merged(sorted) == Merged(Joined(onnx_import::View{sides[2], sides[3]}))) return x;
  const bool is_one_side = !parts.empty() && (parts == sides[2] || parts == sides[3]);
  return is_one_side ? x : call.import.Arrange(x, x.PartsBesides(axes), {}, parts);
}

inline Value ImportReduction(const Call& call, bool maximum, const Sizes& axes) {
  std::set<int64_t> reduced;
  for (const int64_t axis : axes) reduced.insert(call.Live(0).Axis(axis));
  Require(!reduced.empty(), "it mixes the examples of a batch");
  const Value x = WithPixelsAt(call, call.Live(0), reduced);
  const v1::Shape shape = call.import.net.ShapeOf(x.live);
  const Parts kept = x.PartsBesides(reduced);
  const int64_t count = CountElements(shape) / SizeOf(kept);
  const bool takes_all = count == shape.height() * shape.width();
  const bool takes_width = takes_all || std::ranges::count(kept, 1, &Part::stride) == 0;
  v1::Node node;
  v1::Pool& pool = maximum ? *node.mutable_max_pool() : *node.mutable_average_pool();
  *pool.mutable_height() = MakeWindow(takes_all || !takes_width ? shape.height() : 1, 1, 0, 0);
  *pool.mutable_width() = MakeWindow(takes_width ? shape.width() : 1, 1, 0, 0);
  if (!maximum && takes_all) node.mutable_global_average_pool();
  Value result{.live = call.import.net.Append(node, {x.live})};
  for (int64_t axis = 0; axis < x.rank(); ++axis) {
    if (reduced.contains(axis) && call.Int("keepdims", 1) == 0) continue;
    Parts parts = reduced.contains(axis) ? Parts() : x.view[axis];
    for (Part& part : parts) {
      if (!part.IsBatch() && (takes_width || part.stride >= shape.width())) part.stride /= count;
    }
    result.shape.push_back(SizeOf(parts));
    result.view.push_back(Merged(parts));
  }
  return result;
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
