#include <algorithm>

#include "ops/common/picks.h"
#include "ops/common/windows.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

Step MaxOfBytes(const v1::Pool& pool, const Tensor& input, const Tensor& output) {
  return [pool, &input, &output](Memory& memory, Share share) {
    const int64_t channels = output.channels;
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      uint8_t* __restrict result = output.Bytes(memory, y, x);
      std::fill_n(result, channels, 0);
      ops::ForEachInWindow(pool, input, y, x, [&input, &memory, result, channels](int64_t row, int64_t column) {
        const uint8_t* bytes = input.Bytes(memory, row, column);
        std::transform(bytes, bytes + channels, result, result, [](uint8_t a, uint8_t b) { return std::max(a, b); });
      });
    });
  };
}

Step PickBytes(const v1::Node& node, const Tensor& input, const Tensor& output) {
  return [picks = ops::Picks(node), &input, &output, zeros = output.ZeroBytes(), pads = node.has_pad()](Memory& memory,
                                                                                                        Share share) {
    ForEachPixel(output, share, [&](int64_t y, int64_t x) {
      uint8_t* result = output.Bytes(memory, y, x);
      if (pads) std::ranges::copy(zeros, result);
      if (picks.IsInside(input, y, x)) {
        picks.Copy(input.Bytes(memory, picks.row(y), picks.column(x)), input.channels, result, output.channels);
      }
    });
  };
}

}  // namespace

Step BytesStep(const Layer& layer, std::span<const Tensor> tensors) {
  const v1::Node& node = layer.node;
  const Tensor& input = tensors[node.inputs(0)];
  const Tensor& output = tensors[layer.output];
  return node.has_max_pool() ? MaxOfBytes(node.max_pool(), input, output) : PickBytes(node, input, output);
}

}  // namespace ttq::runtime
