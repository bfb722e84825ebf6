#pragma once

#include <ATen/core/Tensor.h>

#include <array>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "ttq/v1/graph.pb.h"
#include "worker/trainer/kernels/operators.h"
#include "worker/trainer/learn/operators.h"

namespace ttq {

// Runs a graph so that autograd can follow: with our kernels where they apply, else with ATen's, oneDNN's or cuDNN's.
// It serves one thread and one device.
class Network {
 public:
  explicit Network(v1::Graph graph);

  // `tensors` are float32 or packed, in the order of ListTensors. `images` is [N, C, H, W], and the result [N,
  // classes].
  at::Tensor Forward(std::span<const at::Tensor> tensors, const at::Tensor& images, const Pass& pass) const;

  const v1::Graph& graph() const { return graph_; }

 private:
  // One node, or a batch norm with the Add and the Relu that alone read its result, and with the convolution that it
  // alone reads.
  struct Step {
    std::vector<int> nodes;
    // The Add's other input.
    std::optional<int> shortcut;
  };

  void PlanSteps();
  // Runs as many of the step's first nodes as our kernels cover, and returns how many.
  size_t RunFused(const Step& step, std::span<at::Tensor> values, std::span<const at::Tensor> tensors,
                  const Pass& pass) const;
  std::optional<kernels::NormChain> ChainOf(const Step& step, int node, std::span<const at::Tensor> values,
                                            std::span<const at::Tensor> tensors, const Pass& pass) const;
  std::span<const at::Tensor> TensorsOf(int node, std::span<const at::Tensor> tensors) const;
  std::span<const at::Tensor> ConstantsOf(int affine, c10::Device device) const;

  v1::Graph graph_;
  // For each node, and one past the last.
  std::vector<size_t> first_tensor_;
  // For each value.
  std::vector<int> readers_;
  std::vector<Step> steps_;
  // By node. They stay on the device from the first pass on, where a CUDA graph can find them.
  mutable std::map<int, std::array<at::Tensor, 2>> constants_;
};

}  // namespace ttq
