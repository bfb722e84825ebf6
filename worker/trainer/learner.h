#pragma once

#include <memory>
#include <vector>

#include "model/graph.h"
#include "model/model_file.h"
#include "model/state_dict.h"
#include "quant/quantizer.h"
#include "ttq/v1/trial.pb.h"
#include "worker/trainer/collective.h"
#include "worker/trainer/feed.h"
#include "worker/trainer/layout.h"
#include "worker/trainer/network.h"
#include "worker/trainer/teacher.h"

namespace ttq {

// The numbers stopped being finite. Trying again would give the same.
class DivergedError : public Error {
 public:
  using Error::Error;
};

// A network in training on one rank: its latent weights, scales, statistics and the optimizer's moments. Between steps
// all ranks hold the same bits, so any rank's state is a whole checkpoint.
class Learner {
 public:
  struct StepResult {
    // Over the batch of all ranks, against the labels.
    double loss;
    double error;
    // Some rank asked for it.
    bool suspend;
  };

  struct Errors {
    double top1;
    double top5;
  };

  // `spec` is complete. `tensors` is what StartQuantizing or Save returned. It distills if they hold a teacher.
  Learner(const v1::Graph& graph, v1::Spec spec, const StateDict& tensors, Collective ranks, at::ScalarType type);

  // All ranks call the next three together.

  // Trains on this rank's shares of the parts of a batch. A wish to suspend travels with the gradients, so that all
  // ranks hear of it at the same step. Throws DivergedError.
  StepResult Step(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend = false);
  // Replaces batch norm's statistics by those of the final weights on this rank's shares of these batches.
  void EstimateStatistics(const BatchStream& batches);
  // In percent of all ranks' examples, in fp32. Throws DivergedError.
  Errors Evaluate(const BatchStream& batches) const;

  // Whether it trains on random draws, so that EstimateStatistics must come before any use of the model.
  bool IsStochastic() const { return !layers_.empty() && layers_.front().quantizer->traits().stochastic; }

  // Adds each quantized layer's figures, and the sparsity over all of them.
  void DescribeLayers(v1::MetricsRow& row) const;

  // Throws DivergedError rather than return numbers that are not finite.
  StateDict Save() const;
  // The weights that inference uses, in the order of ListTensors.
  std::vector<ModelTensor> Export() const;

 private:
  struct QuantizedLayer {
    size_t weight;  // entries of the layout
    size_t scales;
    std::unique_ptr<Quantizer> quantizer;
  };

  std::vector<QuantizedLayer> ChooseLayers() const;
  Layout PlanLayout(const StateDict& tensors) const;

  Quantized Quantize(const QuantizedLayer& layer) const;
  // The graph's tensors, with the quantized weights in place of the latent ones: a step's draws, or at step 0 the final
  // weights.
  std::vector<at::Tensor> EffectiveTensors(std::vector<Quantized>& quantized, int64_t step = 0) const;
  Pass TrainingPass(at::ScalarType type, double least_momentum) const;
  // Adds to the tensors' gradients, and to the loss and the wrong answers in the exchange.
  void Backpropagate(const std::vector<at::Tensor>& tensors, const Minibatch& part, const Pass& pass) const;
  void CollectGradients(const std::vector<at::Tensor>& tensors, const std::vector<Quantized>& quantized) const;
  void ApplyUpdate(int64_t step, double rate) const;

  v1::Graph graph_;
  v1::Spec spec_;
  Collective ranks_;
  at::ScalarType type_;
  Network network_;
  std::optional<Teacher> teacher_;
  std::vector<TensorSpec> specs_;
  std::vector<QuantizedLayer> layers_;
  // The graph's tensors, then each layer's scales.
  Layout layout_;
  at::Tensor values_;
  std::vector<at::Tensor> moments_;
  // What the ranks sum each step: gradients and weighted statistics as laid out, then the wishes to suspend, the loss
  // and the wrong answers.
  at::Tensor exchange_;
};

}  // namespace ttq
