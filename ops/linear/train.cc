#include "ops/train.h"

#include <ATen/ops/linear.h>

namespace ttq::ops::linear {

at::Tensor Train(const TrainCall& call) {
  const at::Tensor& x = call.input();
  const at::Tensor bias = call.node.linear().bias() ? call.tensors[1].to(x.scalar_type()) : at::Tensor();
  return at::linear(x.flatten(1), call.tensors[0].to(x.scalar_type()), bias).view({x.size(0), -1, 1, 1});
}

}  // namespace ttq::ops::linear
