#include "worker/trainer/learn/network.h"

#include <ATen/ops/tensor.h>

#include "ops/train.h"
#include "worker/trainer/device.h"
#include "worker/trainer/kernels/operators.h"

namespace ttq {
namespace {

bool KeepsSize(const v1::Window& window) {
  return window.stride() == 1 && window.dilation() == 1 && window.padding().before() == 1 &&
         window.padding().after() == 1;
}

}  // namespace

// One pass through the network.
class Network::Run {
 public:
  Run(const Network& network, std::span<const at::Tensor> tensors, const Pass& pass, c10::Device device)
      : network_(network),
        graph_(network.graph_),
        tensors_(tensors),
        pass_(pass),
        mode_{.training = pass.training,
              .least_momentum = pass.least_momentum,
              .emulates_bfloat16 = device.is_cpu() && !HasBfloat16(device)},
        values_(graph_.nodes_size() + 1),
        reads_(values_.size()) {
    if (const Collective* ranks = pass.sync_batch_norm) {
      mode_.sum_over_ranks = [ranks](const at::Tensor& tensor) { ranks->Sum(tensor); };
    }
    mode_.constant = [&constants = network.constants_, device](std::span<const float> numbers) {
      at::Tensor& constant = constants[numbers.data()];
      if (!constant.defined()) {
        constant = at::tensor(at::ArrayRef(numbers.data(), numbers.size()), at::kFloat).to(device);
      }
      return constant;
    };
  }

  at::Tensor Logits(const at::Tensor& images) {
    values_[0] = images.to(pass_.type);
    if (pass_.observe) pass_.observe(0, values_[0]);
    for (const Step& step : network_.steps_) {
      const size_t done = RunFused(step);
      for (size_t place = 0; place < step.nodes.size(); ++place) {
        const int node = step.nodes[place];
        if (place >= done) RunAlone(node);
        if (pass_.observe) pass_.observe(node + 1, values_[node + 1]);
        // Memory that is reused at once is still in the cache.
        for (const int input : graph_.nodes(node).inputs()) {
          if (++reads_[input] == network_.index_.ReadersOf(input).size()) values_[input].reset();
        }
      }
    }
    return values_.back().flatten(1).to(at::kFloat);
  }

 private:
  std::span<const at::Tensor> TensorsOf(int node) const { return network_.index_.OfNode(node, tensors_); }

  // Whether our kernel can do this node, its bias aside.
  bool IsConv3x3(int node) const {
    const v1::Conv& conv = graph_.nodes(node).conv();
    return pass_.kernels != nullptr && conv.groups() == 1 && KeepsSize(conv.height()) && KeepsSize(conv.width()) &&
           kernels::CoversConv3x3(values_[graph_.nodes(node).inputs(0)], TensorsOf(node)[0]);
  }

  void RunAlone(int node) {
    const std::span own = TensorsOf(node);
    std::vector<at::Tensor> inputs;
    for (const int input : graph_.nodes(node).inputs()) inputs.push_back(values_[input]);
    at::Tensor& y = values_[node + 1];
    if (!IsConv3x3(node)) {
      y = ops::TrainNode({.node = graph_.nodes(node), .inputs = inputs, .tensors = own, .mode = mode_});
      return;
    }
    y = kernels::Conv3x3(*pass_.kernels, inputs[0], own[0]).y;
    if (graph_.nodes(node).conv().bias()) y = y.add(own[1].to(y.scalar_type()).view({1, -1, 1, 1}));
  }

  std::optional<kernels::NormChain> ChainOf(const Step& step, int node) const {
    const v1::BatchNorm& norm = graph_.nodes(node).batch_norm();
    if (!graph_.nodes(node).has_batch_norm() || norm.folded() || (mode_.training && mode_.sum_over_ranks)) {
      return std::nullopt;
    }
    return kernels::NormChain{.tensors = TensorsOf(node),
                              .shortcut = step.shortcut ? values_[*step.shortcut] : at::Tensor(),
                              .relu = graph_.nodes(step.nodes.back()).has_relu(),
                              .training = mode_.training,
                              .momentum = mode_.MomentumOf(norm),
                              .epsilon = norm.epsilon()};
  }

  // Runs as many of the step's first nodes as our kernels cover, and returns how many.
  size_t RunFused(const Step& step) {
    if (pass_.kernels == nullptr || pass_.observe) return 0;
    const int first = step.nodes.front();
    const v1::Node& node = graph_.nodes(first);
    const std::span own = TensorsOf(first);
    at::Tensor& x = values_[node.inputs(0)];
    at::Tensor& result = values_[step.nodes.back() + 1];
    const size_t done = node.has_conv() && step.nodes.size() > 1 ? 1 : 0;
    const std::optional<kernels::NormChain> chain = ChainOf(step, step.nodes[done]);
    if (done == 1) {
      if (node.conv().bias() || !IsConv3x3(first)) {
        RunAlone(first);
      } else if (chain && !chain->training && !own[0].requires_grad() &&
                 kernels::Covers(*chain, x, {x.size(0), own[0].size(0), x.size(2), x.size(3)})) {
        result = kernels::Conv3x3(*pass_.kernels, x, own[0], *chain);
        return step.nodes.size();
      } else {
        const kernels::Convolved convolved = kernels::Conv3x3(*pass_.kernels, x, own[0]);
        values_[first + 1] = convolved.y;
        if (x.requires_grad()) x = convolved.x;
      }
    }
    const at::Tensor& input = done == 1 ? values_[first + 1] : x;
    if (!chain || !kernels::Covers(*chain, input, input.sizes())) return done;
    result = kernels::Run(*pass_.kernels, *chain, input);
    return step.nodes.size();
  }

  const Network& network_;
  const v1::Graph& graph_;
  std::span<const at::Tensor> tensors_;
  const Pass& pass_;
  ops::TrainMode mode_;
  std::vector<at::Tensor> values_;
  // For each value, how many of its readers have run.
  std::vector<size_t> reads_;
};

Network::Network(v1::Graph graph) : graph_(std::move(graph)), index_(graph_) { PlanSteps(); }

// A step runs at the place of its last node, when its shortcut is ready.
void Network::PlanSteps() {
  std::vector<Step> by_last_node(graph_.nodes_size());
  for (int i = 0; i < graph_.nodes_size(); ++i) {
    const v1::Node& node = graph_.nodes(i);
    Step& step = by_last_node[i];
    for (int side = 0; side < node.inputs_size() && step.nodes.empty(); ++side) {
      const int input = node.inputs(side);
      if (input == 0 || index_.ReadersOf(input).size() != 1) continue;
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

at::Tensor Network::Forward(std::span<const at::Tensor> tensors, const at::Tensor& images, const Pass& pass) const {
  return Run(*this, tensors, pass, images.device()).Logits(images);
}

}  // namespace ttq
