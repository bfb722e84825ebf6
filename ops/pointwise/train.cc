#include <ATen/ops/linear.h>

#include "ops/common/aten.h"

namespace ttq::ops::pointwise {

at::Tensor Train(const TrainCall& call) {
  // ATen's emulation is many times slower than float32.
  const at::ScalarType type = call.mode.emulates_bfloat16 ? at::kFloat : call.input().scalar_type();
  const at::Tensor x = ChannelsToBack(call.input()).to(type);
  const at::Tensor bias = call.node.pointwise().bias() ? call.tensors[1].to(type) : at::Tensor();
  const at::Tensor y = at::linear(x.flatten(0, 2), call.tensors[0].to(type), bias);
  return ChannelsToFront(y.view({x.size(0), x.size(1), x.size(2), -1})).to(call.input().scalar_type());
}

}  // namespace ttq::ops::pointwise
