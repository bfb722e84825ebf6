#include "ops/onnx.h"

#include <array>

namespace ttq::ops::slice {
namespace {

using onnx_import::Steps;

Value SliceAxes(const Call& call, const std::map<int64_t, Steps>& steps) {
  const Value& x = call.Live(0);
  v1::Node node;
  v1::Slice& slice = *node.mutable_slice();
  for (const auto& [axis, kept] : steps) {
    if (kept.count == x.shape[axis] && kept.step > 0) continue;
    Require(axis >= 1 && axis <= 3 && kept.step > 0, "it may slice only the channels, height and width, forwards");
    const std::array ranges = {&v1::Slice::mutable_channels, &v1::Slice::mutable_height, &v1::Slice::mutable_width};
    v1::Range& range = *(slice.*ranges[axis - 1])();
    range.set_start(kept.start);
    range.set_end(kept.start + ((kept.count - 1) * kept.step) + 1);
    range.set_step(kept.step);
  }
  return call.import.Append(node, {call.import.Place(x)}, x.rank());
}

Value Import(const Call& call) {
  std::map<int64_t, Steps> steps;
  for (const Steps& axis : SliceSteps(call)) steps.emplace(steps.size(), axis);
  return SliceAxes(call, steps);
}

std::vector<Value> SplitAxis(const Call& call) {
  const auto [axis, parts] = SplitSteps(call);
  std::vector<Value> outputs;
  for (const Steps& part : parts) outputs.push_back(SliceAxes(call, {{axis, part}}));
  return outputs;
}

}  // namespace

void AddImports(Rules& rules) {
  rules.Add("Slice", Import);
  rules.Add("Split", SplitAxis);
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
