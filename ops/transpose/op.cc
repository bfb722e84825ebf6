#include "graph/op.h"

#include <algorithm>
#include <array>
#include <ranges>

#include "base/bytes.h"

namespace ttq::ops::transpose {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Transpose& transpose = node.transpose();
  const int64_t count = CountElements(OnlyInput(inputs));
  Require(transpose.sizes_size() <= kMaxAxes && CountElements(AsSpan(transpose.sizes())) == count &&
              std::ranges::is_permutation(transpose.order(), std::views::iota(0, transpose.sizes_size())),
          "its axes do not match its input");
  return {.output = MakeShape(count, 1, 1)};
}

// The output is one pixel, so `spare` has room for the whole input.
void Evaluate(const PixelCall& call) {
  const OpInput& input = call.input();
  const int64_t pixels = input.height * input.width;
  for (int64_t at = 0; at < pixels; ++at) {
    const std::span<const float> pixel = input.Load(at / input.width, at % input.width, call.result);
    for (int64_t channel = 0; channel < input.channels; ++channel) call.spare[(channel * pixels) + at] = pixel[channel];
  }
  const std::span<const int64_t> sizes = AsSpan(call.node.transpose().sizes());
  const std::span<const int64_t> order = AsSpan(call.node.transpose().order());
  std::array<int64_t, kMaxAxes> strides{};
  for (size_t axis = 0; axis < sizes.size(); ++axis) strides[axis] = CountElements(sizes.subspan(axis + 1));
  std::array<int64_t, kMaxAxes> indices{};
  int64_t source = 0;
  for (float& number : call.result) {
    number = call.spare[source];
    for (const int64_t axis : std::views::reverse(order)) {
      source += strides[axis];
      if (++indices[axis] < sizes[axis]) break;
      source -= std::exchange(indices[axis], 0) * strides[axis];
    }
  }
}

}  // namespace ttq::ops::transpose
