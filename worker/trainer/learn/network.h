#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "graph/index.h"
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
  // Null leaves each node to its operator, which is what our kernels are tested against.
  const kernels::InstructionSet* kernels = kernels::BestInstructionSet();
  // If set, sees each of the graph's values, with its number.
  std::function<void(int, const at::Tensor&)> observe;
};

// Runs a graph so that autograd can follow: with our kernels where they apply, else with each node's operator. It
// serves one thread and one device.
class Network {
 public:
  explicit Network(v1::Graph graph);
  // A copy of the graph would have its numbers at other addresses.
  Network(Network&&) = default;
  Network& operator=(Network&&) = default;

  // `tensors` are float32 or packed, in the order of the graph's index. `images` is [N, C, H, W], and the result [N,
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
  class Run;

  void PlanSteps();

  v1::Graph graph_;
  GraphIndex index_;
  std::vector<Step> steps_;
  // Numbers in the graph's nodes, by their address. They stay on the device from the first pass on, where a CUDA graph
  // can find them.
  mutable std::map<const float*, at::Tensor> constants_;
};

}  // namespace ttq
