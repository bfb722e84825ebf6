#include "worker/trainer/learn/network.h"

#include <ATen/ops/tensor.h>

#include <numeric>

#include "graph/graph.h"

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
      const bool after_shortcut = earlier.shortcut && graph_.nodes(input - 1).has_add();
      if ((node.has_batch_norm() && graph_.nodes(input - 1).has_conv()) || (node.has_add() && after_norm) ||
          (node.has_relu() && (after_norm || after_shortcut))) {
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

std::span<const at::Tensor> Network::ConstantsOf(int affine, c10::Device device) const {
  const auto on_device = [device](const google::protobuf::RepeatedField<float>& numbers) {
    return at::tensor(at::ArrayRef(numbers.data(), numbers.size()), at::kFloat).to(device);
  };
  const v1::Affine& numbers = graph_.nodes(affine).affine();
  if (!constants_.contains(affine)) constants_[affine] = {on_device(numbers.scale()), on_device(numbers.shift())};
  return constants_[affine];
}

std::optional<kernels::NormChain> Network::ChainOf(const Step& step, int node, std::span<const at::Tensor> values,
                                                   std::span<const at::Tensor> tensors, const Pass& pass) const {
  const v1::BatchNorm& norm = graph_.nodes(node).batch_norm();
  if (!graph_.nodes(node).has_batch_norm() || norm.folded() || (pass.training && pass.sync_batch_norm != nullptr)) {
    return std::nullopt;
  }
  return kernels::NormChain{.tensors = TensorsOf(node, tensors),
                            .shortcut = step.shortcut ? values[*step.shortcut] : at::Tensor(),
                            .relu = graph_.nodes(step.nodes.back()).has_relu(),
                            .training = pass.training,
                            .momentum = MomentumOf(norm, pass),
                            .epsilon = norm.epsilon()};
}

size_t Network::RunFused(const Step& step, std::span<at::Tensor> values, std::span<const at::Tensor> tensors,
                         const Pass& pass) const {
  if (pass.kernels == nullptr || pass.observe) return 0;
  const int first = step.nodes.front();
  const v1::Node& node = graph_.nodes(first);
  const std::span own = TensorsOf(first, tensors);
  at::Tensor& x = values[node.inputs(0)];
  at::Tensor& result = values[step.nodes.back() + 1];
  const size_t done = node.has_conv() && step.nodes.size() > 1 ? 1 : 0;
  const std::optional<kernels::NormChain> chain = ChainOf(step, step.nodes[done], values, tensors, pass);
  if (done == 1) {
    if (node.conv().bias() || !IsCovered(node.conv(), x, own, pass)) {
      values[first + 1] = RunNode(node, values, own, pass);
    } else if (chain && !chain->training && !own[0].requires_grad() &&
               kernels::Covers(*chain, x, {x.size(0), own[0].size(0), x.size(2), x.size(3)})) {
      result = kernels::Conv3x3(*pass.kernels, x, own[0], *chain);
      return step.nodes.size();
    } else {
      const kernels::Convolved convolved = kernels::Conv3x3(*pass.kernels, x, own[0]);
      values[first + 1] = convolved.y;
      if (x.requires_grad()) x = convolved.x;
    }
  }
  const at::Tensor& input = done == 1 ? values[first + 1] : x;
  if (!chain || !kernels::Covers(*chain, input, input.sizes())) return done;
  result = kernels::Run(*pass.kernels, *chain, input);
  return step.nodes.size();
}

at::Tensor Network::Forward(std::span<const at::Tensor> tensors, const at::Tensor& images, const Pass& pass) const {
  std::vector<at::Tensor> values(readers_.size());
  values[0] = images.to(pass.type);
  if (pass.observe) pass.observe(0, values[0]);
  std::vector<int> readers_left = readers_;
  for (const Step& step : steps_) {
    const size_t done = RunFused(step, values, tensors, pass);
    for (size_t place = 0; place < step.nodes.size(); ++place) {
      const int i = step.nodes[place];
      const v1::Node& node = graph_.nodes(i);
      const std::span own = node.has_affine() ? ConstantsOf(i, images.device()) : TensorsOf(i, tensors);
      if (place >= done) values[i + 1] = RunNode(node, values, own, pass);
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
