#include "ops/onnx.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace ttq::ops::concat {
namespace {

// Constant zeros, with which shortcuts add channels, become padding.
Value Import(const Call& call) {
  std::vector<int> inputs;
  int64_t zeros = 0;
  Sizes order;
  const auto pad_last = [&](void (v1::Margin::*set_side)(int64_t)) {
    v1::Node pad;
    (pad.mutable_pad()->mutable_channels()->*set_side)(zeros);
    if (std::exchange(zeros, 0) > 0) inputs.back() = call.import.net.Append(pad, {inputs.back()});
  };
  for (size_t i = 0; i < call.inputs.size(); ++i) {
    const Value& x = call.Input(i);
    // The axis to join becomes the channels, and the others keep their order.
    const int64_t axis = x.Axis(call.Int("axis", 0));
    Require(axis > 0, "it mixes the examples of a batch");
    if (x.numbers && std::ranges::count(*x.numbers, 0.0F) == std::ssize(*x.numbers)) {
      zeros += x.shape[axis];
      continue;
    }
    order.resize(x.rank());
    std::iota(order.begin(), order.end(), 0);
    std::rotate(order.begin() + 1, order.begin() + axis, order.begin() + axis + 1);
    inputs.push_back(call.import.Place(call.Live(i).Transposed(order)));
    pad_last(&v1::Margin::set_before);
  }
  Require(!inputs.empty(), "it joins only constants");
  pad_last(&v1::Margin::set_after);
  v1::Node node;
  node.mutable_concat();
  Sizes back(order.size());
  for (int64_t axis = 0; axis < std::ssize(order); ++axis) back[order[axis]] = axis;
  return call.import.Append(node, inputs, std::ssize(order)).Transposed(back);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Concat", Import); }

Written Export(const ExportCall& call) {
  const bool all_last = std::ranges::count(call.inputs, Axes::kChannelsLast, &Written::axes) == std::ssize(call.inputs);
  return call.Combine("Concat", {{"axis", int64_t{all_last ? 3 : 1}}});
}

}  // namespace ttq::ops::concat
