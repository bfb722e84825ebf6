#pragma once

#include <ATen/core/Tensor.h>

#include <algorithm>
#include <functional>
#include <span>

#include "ttq/v1/graph.pb.h"

// What the trainer asks of an operator. ops/NAME/train.cc answers with Train, in ATen's terms, so that autograd finds
// the gradient and the same code runs on CPUs and GPUs. It must neither read a tensor's numbers nor copy any to the
// device, since a GPU's steps are recorded and replayed.
namespace ttq::ops {

// What holds for all nodes of one pass through a network.
struct TrainMode {
  // Batch norm uses the batch's statistics, and updates its running ones in place.
  bool training = false;
  // Raises batch norm's momentum.
  double least_momentum = 0;
  // The device has no instructions for bf16.
  bool emulates_bfloat16 = false;
  // If set, replaces a contiguous tensor by its sum over the ranks, whose batches batch norm then sees as one.
  std::function<void(const at::Tensor&)> sum_over_ranks;
  // Numbers that the node's message holds, as a float32 tensor on the device.
  std::function<at::Tensor(std::span<const float>)> constant;

  double MomentumOf(const v1::BatchNorm& norm) const { return std::max(norm.momentum(), least_momentum); }
};

struct TrainCall {
  const v1::Node& node;
  // Each is [images, channels, height, width], in float32 or bf16. The output must have their type.
  std::span<const at::Tensor> inputs;
  // The node's own, as its signature lists them. They are float32, but for a convolution's weight on a GPU.
  std::span<const at::Tensor> tensors;
  const TrainMode& mode;

  const at::Tensor& input() const { return inputs[0]; }
};

// CMake makes its table from the folders of ops/.
at::Tensor TrainNode(const TrainCall& call);

}  // namespace ttq::ops
