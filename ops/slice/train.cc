#include "ops/common/aten.h"

namespace ttq::ops::slice {

// As [N, H, W, C], so that the gradient comes with its channels last too.
at::Tensor Train(const TrainCall& call) {
  const v1::Slice& slice = call.node.slice();
  at::Tensor x = ChannelsToBack(call.input());
  const auto cut = [&x](int axis, const v1::Range& range) {
    x = x.slice(axis, range.start(), range.end(), range.step());
  };
  if (slice.has_height()) cut(1, slice.height());
  if (slice.has_width()) cut(2, slice.width());
  if (slice.has_channels()) cut(3, slice.channels());
  return ChannelsToFront(x);
}

}  // namespace ttq::ops::slice
