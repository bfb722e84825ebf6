#include <ATen/ops/max_pool2d.h>

#include <limits>

#include "ops/common/aten.h"

namespace ttq::ops::max_pool {

at::Tensor Train(const TrainCall& call) {
  const v1::Pool& pool = call.node.max_pool();
  AtenWindows windows(pool.height(), pool.width());
  at::Tensor x = call.input();
  if (!windows.CanPadPool()) {
    x = PadWith(-std::numeric_limits<double>::infinity(), x, {}, pool.height().padding(), pool.width().padding());
    windows.padding = {};
  }
  return at::max_pool2d(x, windows.size, windows.stride, windows.padding, windows.dilation);
}

}  // namespace ttq::ops::max_pool
