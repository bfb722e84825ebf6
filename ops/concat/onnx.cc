#include "ops/onnx.h"

#include <algorithm>
#include <utility>

namespace ttq::ops::concat {
namespace {

// Constant zeros, with which shortcuts add channels, become padding.
Value Import(const Call& call) {
  std::vector<int> inputs;
  int64_t zeros = 0;
  int64_t rank = 0;
  const auto pad_last = [&](void (v1::Margin::*set_side)(int64_t)) {
    v1::Node pad;
    (pad.mutable_pad()->mutable_channels()->*set_side)(zeros);
    if (std::exchange(zeros, 0) > 0) inputs.back() = call.import.net.Append(pad, {inputs.back()});
  };
  for (size_t i = 0; i < call.inputs.size(); ++i) {
    const Value& x = call.Input(i);
    Require(x.Axis(call.Int("axis", 0)) == 1, "it may join only channels");
    if (x.numbers && std::ranges::count(*x.numbers, 0.0F) == std::ssize(*x.numbers)) {
      zeros += x.shape[1];
      continue;
    }
    inputs.push_back(call.import.Place(call.Live(i)));
    rank = x.rank();
    pad_last(&v1::Margin::set_before);
  }
  Require(!inputs.empty(), "it joins only constants");
  pad_last(&v1::Margin::set_after);
  v1::Node node;
  node.mutable_concat();
  return call.import.Append(node, inputs, rank);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Concat", Import); }

Written Export(const ExportCall& call) { return call.Combine("Concat", {{"axis", int64_t{1}}}); }

}  // namespace ttq::ops::concat
