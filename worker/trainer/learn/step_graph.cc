#include "worker/trainer/learn/step_graph.h"

#include <algorithm>
#include <cmath>

#include "base/log.h"

namespace ttq {
namespace {

constexpr double kLeastMomentum = 1e-6;

double SmallestMomentum(const v1::Graph& graph) {
  double smallest = 1;
  for (const v1::Node& node : graph.nodes()) {
    if (!node.has_batch_norm() || node.batch_norm().folded()) continue;
    smallest = std::min(smallest, node.batch_norm().momentum());
  }
  return smallest;
}

bool HasSizeOf(const Minibatch& one, const Minibatch& other) { return one.images.sizes() == other.images.sizes(); }

}  // namespace

StepGraph::StepGraph(const v1::Graph& graph, const v1::Spec& spec, bool is_quantized, Collective ranks)
    : ranks_(std::move(ranks)) {
  if (!ranks_.device().is_cuda() || (spec.resources().has_cuda_graphs() && !spec.resources().cuda_graphs())) return;
  // Pass n of a quantized network has a momentum of 1 / n, until the network's own is larger. A graph would keep it.
  const double momentum = is_quantized ? SmallestMomentum(graph) : 1;
  first_step_ = 1;
  if (spec.train().plain_kernels()) {
    obstacle_ = "LibTorch's kernels take the rate from the host";
  } else if (momentum < kLeastMomentum) {
    obstacle_ = "a batch norm has a momentum of 0, so that its averaging changes with each step";
  } else if (momentum < 1) {
    first_step_ = 1 + static_cast<int64_t>(std::ceil(1 / momentum / spec.train().accumulate()));
  }
}

void StepGraph::Run(const Step& step, std::span<const Minibatch> parts) {
  if (first_step_ && step.number >= *first_step_) {
    first_step_.reset();
    Record(step, parts);
  } else if (step_ && Replays() && std::ranges::equal(parts, inputs_, HasSizeOf)) {
    for (size_t i = 0; i < parts.size(); ++i) {
      inputs_[i].images.copy_(parts[i].images);
      inputs_[i].labels.copy_(parts[i].labels);
    }
    step_->Replay();
  } else {
    step.run(parts);
  }
}

void StepGraph::Record(const Step& step, std::span<const Minibatch> parts) {
  if (obstacle_.empty()) {
    for (const auto& [images, labels] : parts) inputs_.push_back({.images = images.clone(), .labels = labels.clone()});
    const Recording::Work work{.state = step.state,
                               .run = [&] { step.run(inputs_); },
                               .run_for_capture = [&] { step.run_for_capture(inputs_); }};
    obstacle_ = step_.emplace(work, ranks_).problem();
  } else {
    step.run(parts);
  }
  if (obstacle_.empty()) {
    if (ranks_.rank() == 0) log::Info("From step {} on, a step is the replay of a CUDA graph", step.number);
    return;
  }
  inputs_.clear();
  log::Warning(
      "Training goes on with plain launches instead of a CUDA graph, since {}. That may be slower. Set "
      "resources.cuda_graphs to false not to try.",
      obstacle_);
}

void StepGraph::Measure(const at::Tensor& figures, const std::function<void()>& measure) {
  if (step_ && Replays() && !measuring_) {
    const Recording::Work work{.state = {figures}, .run = measure, .run_for_capture = measure};
    const std::string& problem = measuring_.emplace(work, Collective(ranks_.device()), &*step_).problem();
    if (!problem.empty()) log::Info("The layers are measured with plain launches, since {}", problem);
  } else if (measuring_ && measuring_->problem().empty()) {
    measuring_->Replay();
  } else {
    measure();
  }
}

}  // namespace ttq
