#include "ops/train.h"

namespace ttq::ops::slice {

// As [N, H, W, C], so that the gradient comes with its channels last too.
at::Tensor Train(const TrainCall& call) {
  const v1::Slice& slice = call.node.slice();
  at::Tensor x = call.input().permute({0, 2, 3, 1});
  const auto cut = [&x](int axis, const v1::Range& range) {
    x = x.slice(axis, range.start(), range.end(), range.step());
  };
  if (slice.has_height()) cut(1, slice.height());
  if (slice.has_width()) cut(2, slice.width());
  if (slice.has_channels()) cut(3, slice.channels());
  return x.permute({0, 3, 1, 2});
}

}  // namespace ttq::ops::slice
