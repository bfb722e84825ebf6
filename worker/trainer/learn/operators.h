#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <span>

#include "ttq/v1/graph.pb.h"
#include "worker/trainer/kernels/loops.h"
#include "worker/trainer/ranks/collective.h"

namespace ttq {

struct Pass {
  // Batch norm uses the batch's statistics, and updates its running ones in place.
  bool training = false;
  // Of activations and convolutions. The logits are always float32.
  at::ScalarType type = at::kFloat;
  // If set, the batch that batch norm sees is that of all these ranks.
  const Collective* sync_batch_norm = nullptr;
  // Raises batch norm's momentum.
  double least_momentum = 0;
  // Null leaves all to ATen, node by node, which is what our kernels are tested against.
  const kernels::InstructionSet* kernels = kernels::BestInstructionSet();
  // If set, sees each of the graph's values, with its number.
  std::function<void(int, const at::Tensor&)> observe;
};

// `values` are the graph's earlier ones, each [N, C, H, W], and `own` the node's tensors in the order of ListTensors.
// For an Affine, they are its scale and its shift.
at::Tensor RunNode(const v1::Node& node, std::span<const at::Tensor> values, std::span<const at::Tensor> own,
                   const Pass& pass);

// Whether kernels::Conv3x3 can do this node, its bias aside.
bool IsCovered(const v1::Conv& conv, const at::Tensor& x, std::span<const at::Tensor> own, const Pass& pass);

double MomentumOf(const v1::BatchNorm& norm, const Pass& pass);

}  // namespace ttq
