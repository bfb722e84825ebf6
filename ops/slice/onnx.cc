#include "ops/onnx.h"

#include <algorithm>
#include <array>

namespace ttq::ops::slice {
namespace {

using onnx_import::Steps;

// Which of the channels, height and width of its value an axis is the outer part of, if that makes the steps a range.
std::optional<int> SideOf(const Value& whole, const Parts& axis, int64_t step) {
  for (int side = 1; side <= 3 && axis.size() == 1; ++side) {
    if (whole.view[side].empty()) continue;
    const Part& all = whole.view[side][0];
    const bool is_outer = axis[0].stride * axis[0].size == all.stride * all.size && axis[0].stride % all.stride == 0;
    if (is_outer && (step == 1 || axis[0] == all)) return side;
  }
  return std::nullopt;
}

Value SliceAxis(onnx_import::Import& import, Value x, int64_t axis, const Steps& kept) {
  if (kept.count == x.shape[axis] && kept.step > 0) return x.Of(x.live);
  RequireSupport(kept.step > 0, "it may slice only forwards");
  Require(kept.count > 0, "its output is empty");
  if (!SideOf(import.Whole(x.live), x.view[axis], kept.step)) {
    const Parts others = x.PartsBesides({axis});
    const bool cuts_tokens = others == import.Whole(x.live).view[1];
    x = cuts_tokens ? import.Arrange(x, others, {}, x.view[axis]) : import.WithChannelsAt(x, axis);
  }
  const Value whole = import.Whole(x.live);
  const int side = SideOf(whole, x.view[axis], kept.step).value_or(1);
  const Part cut = x.view[axis][0];
  const int64_t inner = cut.stride / whole.view[side][0].stride;
  // One node does for several axes.
  const v1::Node* before = import.MakerOf(x.live);
  const std::array has_range = {&v1::Slice::has_channels, &v1::Slice::has_height, &v1::Slice::has_width};
  const std::array ranges = {&v1::Slice::mutable_channels, &v1::Slice::mutable_height, &v1::Slice::mutable_width};
  const bool joins = before != nullptr && before->has_slice() && !(before->slice().*has_range[side - 1])();
  v1::Node node = joins ? *before : v1::Node();
  v1::Range& range = *(node.mutable_slice()->*ranges[side - 1])();
  range.set_start(kept.start * inner);
  range.set_end((kept.start + ((kept.count - 1) * kept.step) + 1) * inner);
  range.set_step(kept.step);
  Value result = x.Of(import.net.Append(node, {joins ? node.inputs(0) : x.live}));
  for (Parts& parts : result.view) {
    for (Part& part : parts) {
      if (!part.IsBatch() && part.stride > cut.stride) part.stride = part.stride / cut.size * kept.count;
    }
  }
  result.shape[axis] = kept.count;
  result.view[axis] = PartsFor(cut.stride, kept.count);
  for (Parts& parts : result.view) parts = Merged(parts);
  return result;
}

Value Import(const Call& call) {
  Value x = call.Live(0);
  for (int64_t axis = 0; const Steps& kept : SliceSteps(call)) x = SliceAxis(call.import, x, axis++, kept);
  return x;
}

std::vector<Value> SplitAxis(const Call& call) {
  const auto [axis, parts] = SplitSteps(call);
  std::vector<Value> outputs;
  for (const Steps& part : parts) outputs.push_back(SliceAxis(call.import, call.Live(0), axis, part));
  return outputs;
}

Value Gather(const Call& call) {
  const Value& x = call.Live(0);
  const int64_t axis = x.Axis(call.Int("axis", 0));
  const std::vector<float>& indices = *call.Constant(1).numbers;
  const auto size = static_cast<float>(x.shape[axis]);
  Require(!indices.empty() && indices.front() >= -size && indices.front() < size, "an index is out of range");
  const auto start = static_cast<int64_t>(indices.front() < 0 ? indices.front() + size : indices.front());
  RequireSupport(std::ranges::adjacent_find(indices, [](float a, float b) { return b != a + 1; }) == indices.end(),
                 "it may gather only indices that follow one another");
  Require(start + std::ssize(indices) <= x.shape[axis], "an index is out of range");
  Sizes shape = x.shape;
  shape.insert(shape.erase(shape.begin() + axis), call.Constant(1).shape.begin(), call.Constant(1).shape.end());
  return call.import.Reshape(SliceAxis(call.import, x, axis, {.start = start, .step = 1, .count = std::ssize(indices)}),
                             shape);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Slice", Import);
  rules.Add("Split", SplitAxis);
  rules.Add("Gather", Gather);
}

Written Export(const ExportCall& call) {
  const v1::Slice& slice = call.node.slice();
  Integers starts;
  Integers ends;
  Integers axes;
  Integers steps;
  for (const auto& [axis, range] : {std::pair(1, &slice.channels()), {2, &slice.height()}, {3, &slice.width()}}) {
    if (range->step() == 0) continue;
    starts.push_back(range->start());
    ends.push_back(range->end());
    axes.push_back(axis);
    steps.push_back(range->step());
  }
  Writer& out = call.out;
  const std::string x = out.Spatial(call.input());
  return {.name = axes.empty()
                      ? x
                      : out.Op("Slice", {x, out.List(starts), out.List(ends), out.List(axes), out.List(steps)})};
}

}  // namespace ttq::ops::slice
