#include "ops/train.h"

#include <vector>

namespace ttq::ops::transpose {

at::Tensor Train(const TrainCall& call) {
  const v1::Transpose& transpose = call.node.transpose();
  const at::Tensor& x = call.input();
  std::vector<int64_t> sizes = {x.size(0)};
  std::vector<int64_t> order = {0};
  sizes.insert(sizes.end(), transpose.sizes().begin(), transpose.sizes().end());
  for (const int64_t axis : transpose.order()) order.push_back(axis + 1);
  return x.reshape(sizes).permute(order).reshape({x.size(0), -1, 1, 1});
}

}  // namespace ttq::ops::transpose
