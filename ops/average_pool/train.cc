#include <ATen/ops/avg_pool2d.h>

#include "ops/common/aten.h"

namespace ttq::ops::average_pool {

at::Tensor Train(const TrainCall& call) {
  const v1::Pool& pool = call.node.average_pool();
  const at::Tensor& x = call.input();
  const AtenWindows windows(pool.height(), pool.width());
  const auto average = [&windows](const at::Tensor& input, at::IntArrayRef padding) {
    return at::avg_pool2d(input, windows.size, windows.stride, padding, /*ceil_mode=*/false,
                          /*count_include_pad=*/false);
  };
  if (windows.CanPadPool()) return average(x, windows.padding);
  const auto average_padded = [&](const at::Tensor& input) {
    return average(PadWith(0, input, {}, pool.height().padding(), pool.width().padding()), {0, 0});
  };
  return average_padded(x).div(average_padded(x.new_ones({1, 1, x.size(2), x.size(3)})));
}

}  // namespace ttq::ops::average_pool
