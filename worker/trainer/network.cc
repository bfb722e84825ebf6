#include "worker/trainer/network.h"

#include <numeric>

#include "model/graph.h"

namespace ttq {

Network::Network(v1::Graph graph)
    : graph_(std::move(graph)), first_tensor_(graph_.nodes_size() + 1), readers_(first_tensor_.size()) {
  for (const TensorSpec& tensor : ListTensors(graph_)) ++first_tensor_[tensor.node + 1];
  std::partial_sum(first_tensor_.begin(), first_tensor_.end(), first_tensor_.begin());
  for (const v1::Node& node : graph_.nodes()) {
    for (const int input : node.inputs()) ++readers_[input];
  }
  PlanSteps();
}

// A step runs at the place of its last node, when its shortcut is ready.
void Network::PlanSteps() {
  std::vector<Step> by_last_node(graph_.nodes_size());
  for (int i = 0; i < graph_.nodes_size(); ++i) {
    const v1::Node& node = graph_.nodes(i);
    Step& step = by_last_node[i];
    for (int side = 0; side < node.inputs_size() && step.nodes.empty(); ++side) {
      const int input = node.inputs(side);
      if (input == 0 || readers_[input] != 1) continue;
      Step& earlier = by_last_node[input - 1];
      const bool after_norm = graph_.nodes(input - 1).has_batch_norm();
      const bool after_shortcut = earlier.shortcut && earlier.nodes.size() == 2;
      if ((node.has_add() && after_norm) || (node.has_relu() && (after_norm || after_shortcut))) {
        step = std::exchange(earlier, {});
        if (node.has_add()) step.shortcut = node.inputs(1 - side);
      }
    }
    step.nodes.push_back(i);
  }
  std::erase_if(by_last_node, [](const Step& step) { return step.nodes.empty(); });
  steps_ = std::move(by_last_node);
}

std::span<const at::Tensor> Network::TensorsOf(int node, std::span<const at::Tensor> tensors) const {
  return tensors.subspan(first_tensor_[node], first_tensor_[node + 1] - first_tensor_[node]);
}

at::Tensor Network::TryFused(const Step& step, std::span<const at::Tensor> values, std::span<const at::Tensor> tensors,
                             const Pass& pass) const {
  const v1::Node& first = graph_.nodes(step.nodes.front());
  if (!first.has_batch_norm()) return {};
  return TryNormChain(first.batch_norm(), values[first.inputs(0)], TensorsOf(step.nodes.front(), tensors),
                      step.shortcut ? values[*step.shortcut] : at::Tensor(), graph_.nodes(step.nodes.back()).has_relu(),
                      pass);
}

at::Tensor Network::Forward(std::span<const at::Tensor> tensors, const at::Tensor& images, const Pass& pass) const {
  std::vector<at::Tensor> values(readers_.size());
  values[0] = images.to(pass.type);
  if (pass.observe) pass.observe(0, values[0]);
  std::vector<int> readers_left = readers_;
  for (const Step& step : steps_) {
    const bool is_done = (values[step.nodes.back() + 1] = TryFused(step, values, tensors, pass)).defined();
    for (const int i : step.nodes) {
      const v1::Node& node = graph_.nodes(i);

      if (!is_done) values[i + 1] = RunNode(node, values, TensorsOf(i, tensors), pass);
      if (pass.observe) pass.observe(i + 1, values[i + 1]);
      // Memory that is reused at once is still in the cache.
      for (const int input : node.inputs()) {
        if (--readers_left[input] == 0) values[input].reset();
      }
    }
  }
  return values.back().flatten(1).to(at::kFloat);
}

}  // namespace ttq
