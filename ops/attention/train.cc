#include <ATen/ops/scaled_dot_product_attention.h>

#include <vector>

#include "ops/common/aten.h"

namespace ttq::ops::attention {

at::Tensor Train(const TrainCall& call) {
  const v1::Attention& attention = call.node.attention();
  const at::Tensor& input = call.input();
  const at::ScalarType type = call.mode.emulates_bfloat16 ? at::kFloat : input.scalar_type();
  // The queries, the keys and the values, each as [N, heads, tokens, a head's channels].
  std::vector<at::Tensor> parts;
  for (const at::Tensor& x : call.inputs) parts.push_back(ChannelsToBack(x).flatten(1, 2).to(type));
  if (parts.size() == 1) parts = parts[0].unflatten(2, {3, -1}).unbind(2);
  for (at::Tensor& part : parts) part = part.unflatten(2, {attention.heads(), -1}).transpose(1, 2);
  // The gradients of the GPU's fused kernels differ from run to run. The CPU's saves memory, but in bf16 it takes three
  // times as long.
  const bool fuses = input.is_cpu() && (type == at::kFloat || parts[1].size(2) > 512);
  const at::Tensor y =
      fuses ? at::scaled_dot_product_attention(parts[0], parts[1], parts[2], {}, 0, /*is_causal=*/false,
                                               attention.scale())
            : parts[0].mul(attention.scale()).matmul(parts[1].transpose(2, 3)).softmax(3).matmul(parts[2]);
  return ChannelsToFront(y.transpose(1, 2).reshape({input.size(0), input.size(2), input.size(3), -1}))
      .to(input.scalar_type());
}

}  // namespace ttq::ops::attention
