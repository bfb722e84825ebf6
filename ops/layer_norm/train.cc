#include <ATen/ops/layer_norm.h>

#include "ops/common/aten.h"

namespace ttq::ops::layer_norm {

at::Tensor Train(const TrainCall& call) {
  const v1::LayerNorm& norm = call.node.layer_norm();
  const at::Tensor& input = call.input();
  // Only the CPU's kernel takes bf16 with float32 tensors.
  const at::Tensor x = ChannelsToBack(input.is_cpu() ? input : input.to(at::kFloat));
  const at::Tensor weight = norm.weight() ? call.tensors.front() : at::Tensor();
  const at::Tensor bias = norm.bias() ? call.tensors.back() : at::Tensor();
  return ChannelsToFront(at::layer_norm(x, {x.size(3)}, weight, bias, norm.epsilon())).to(input.scalar_type());
}

}  // namespace ttq::ops::layer_norm
