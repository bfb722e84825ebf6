#pragma once

#include <optional>
#include <span>

#include "worker/trainer/learn/feed.h"
#include "worker/trainer/learn/recording.h"

namespace ttq {

// Runs a learner's steps, and its measuring of layers: as replays of CUDA graphs once it can, else by plain launches.
// The log says which. All ranks run the same steps.
class StepGraph {
 public:
  struct Step {
    int64_t number;
    // As in Recording::Work.
    std::vector<at::Tensor> state;
    std::function<void(std::span<const Minibatch>)> run;
    std::function<void(std::span<const Minibatch>)> run_for_capture;
  };

  // `spec` is complete.
  StepGraph(const v1::Graph& graph, const v1::Spec& spec, bool is_quantized, Collective ranks);

  void Run(const Step& step, std::span<const Minibatch> parts);
  // `measure` does the same each time, and writes only to `figures`.
  void Measure(const at::Tensor& figures, const std::function<void()>& measure);

 private:
  void Record(const Step& step, std::span<const Minibatch> parts);
  bool Replays() const { return step_ && step_->problem().empty(); }

  Collective ranks_;
  // Why the step is known not to suit a graph.
  std::string obstacle_;
  // The step from which to record, unless that has been tried or is not wanted.
  std::optional<int64_t> first_step_;
  // Where the graph reads its batch.
  std::vector<Minibatch> inputs_;
  std::optional<Recording> step_;
  std::optional<Recording> measuring_;
};

}  // namespace ttq
