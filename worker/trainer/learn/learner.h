#pragma once

#include <vector>

#include "worker/trainer/learn/exchange.h"
#include "worker/trainer/learn/feed.h"
#include "worker/trainer/learn/frozen_network.h"
#include "worker/trainer/learn/late.h"
#include "worker/trainer/learn/network.h"
#include "worker/trainer/learn/optimizer.h"
#include "worker/trainer/learn/parameters.h"
#include "worker/trainer/learn/scoring.h"
#include "worker/trainer/learn/step_graph.h"
#include "worker/trainer/learn/weight_packer.h"

namespace ttq {

// A network in training on one rank: its parameters, the optimizer's moments and its teacher. Between steps all ranks
// hold the same bits, so any rank's state is a whole checkpoint.
class Learner {
 public:
  struct StepResult {
    // Over the batch of all ranks, against the labels.
    double loss;
    double error;
    // Some rank asked for it.
    bool suspend;
    double all_reduce_seconds;
  };

  // `spec` is complete. It distills if `state` has a float start and `spec` a distill.weight.
  Learner(const TrainingState& state, v1::Spec spec, Collective ranks, at::ScalarType type,
          int64_t bucket_size = Exchange::kUsualBucket);

  // All ranks call the next six together.

  // Trains on this rank's shares of the parts of a batch, without waiting for a GPU. On CPUs, a wish to suspend travels
  // with the gradients, so that all ranks hear of it at the same step. Returns the totals for ResultOf.
  LateCopy Launch(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend = false);
  // The same, and waits for the result.
  StepResult Step(std::span<const Minibatch> parts, int64_t step, double rate) {
    return ResultOf(Launch(parts, step, rate), step);
  }
  // Replaces batch norm's statistics by those of the final weights on this rank's shares of these batches. A stochastic
  // method needs that before any use of the model.
  void EstimateStatistics(const BatchStream& batches);
  // The same until the next step, and not for Save, so that looking at a model does not change how its trial ends.
  void PreviewStatistics(const BatchStream& batches);
  // Of the model as its file will hold it, in percent of all ranks' examples, in fp32. Throws DivergedError.
  Errors Evaluate(const BatchStream& batches) const;
  // The same for the float start, which it must have.
  Errors EvaluateFloatStart(const BatchStream& batches) const;

  // Its `all_reduce_seconds` are those of the last step that was launched. Throws DivergedError.
  StepResult ResultOf(const LateCopy& totals, int64_t step) const;
  // For Parameters::Describe.
  LateCopy MeasureLayers();

  // The mean cross-entropy on this rank's batches alone, in fp32.
  double Loss(const BatchStream& batches) const;
  bool HasStatistics() const { return Statistics().numel() > 0; }
  // These end a preview, if there is one, with the running statistics or with the preview's.
  void DiscardPreview();
  void KeepPreview() { set_aside_.reset(); }

  const Parameters& parameters() const { return parameters_; }
  bool HasFloatStart() const { return float_start_.has_value(); }
  void DropFloatStart() { float_start_.reset(); }
  // In place of the float start. It is not saved.
  void LearnFrom(FrozenNetwork teacher) { named_teacher_ = std::move(teacher); }

  // Throws DivergedError rather than return numbers that are not finite.
  TrainingState Save() const;

 private:
  at::Tensor Statistics() const;
  Pass TrainingPass(at::ScalarType type, double least_momentum) const;
  UpdateSettings SettingsFor(Group group, int64_t step, double rate) const;
  void SetDials(int64_t step, double rate);
  // With `dials_`, the device takes nothing from `step` and `rate` but batch norm's early momentum.
  void Train(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend);
  // Adds to the exchange: the gradients that have no hook, the loss and the wrong answers.
  void Backpropagate(const std::vector<at::Tensor>& tensors, const Minibatch& part, const Pass& pass) const;
  void ApplyUpdate(int64_t step, double rate) const;

  v1::Spec spec_;
  Collective ranks_;
  at::ScalarType type_;
  Network network_;
  std::optional<FrozenNetwork> float_start_;
  std::optional<FrozenNetwork> named_teacher_;
  Parameters parameters_;
  // The running statistics, while a preview has their place.
  at::Tensor set_aside_;
  std::vector<at::Tensor> moments_;
  // Gradients and weighted statistics as laid out, then the wishes to suspend, the loss and the wrong answers.
  Exchange exchange_;
  bool uses_tf32_;
  WeightPacker packer_;
  // On a GPU with ttq's kernels, all that changes from step to step: each trained group's pace, then the random states.
  at::Tensor dials_;
  at::Tensor layer_figures_;
  StepGraph graph_;
};

}  // namespace ttq
