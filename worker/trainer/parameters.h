#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "model/graph.h"
#include "model/model_file.h"
#include "quant/fused_ttq.h"
#include "quant/quantizer.h"
#include "ttq/v1/trial.pb.h"
#include "worker/trainer/layout.h"

namespace ttq {

// A network's latent weights, scales and statistics in one flat buffer, and the weights that quantizing makes of them.
// Lists of tensors are in the order of ListTensors, and so are the layout's first entries.
class Parameters {
 public:
  // `spec` is complete. `tensors` is what StartQuantizing or Learner::Save returned.
  Parameters(const v1::Graph& graph, const v1::Spec& spec, const StateDict& tensors, c10::Device device);

  const std::vector<TensorSpec>& specs() const { return specs_; }
  const Layout& layout() const { return layout_; }
  const at::Tensor& values() const { return values_; }
  bool IsQuantized() const { return !layers_.empty(); }
  bool IsStochastic() const { return IsQuantized() && layers_.front().quantizer->traits().stochastic; }

  // What to evaluate with.
  std::vector<at::Tensor> Final() const;
  // What to train this step with. Valid until the next call.
  std::vector<at::Tensor> Draw(int64_t step);
  // In a buffer of this layout, turns the gradients by the last Draw into those by the latent weights and the scales.
  void Backward(const at::Tensor& gradients);
  // Call after each update.
  void Constrain() const;

  // Adds each quantized layer's figures, and the sparsity over all of them.
  void Describe(v1::MetricsRow& row) const;
  std::vector<ModelTensor> Export() const;

 private:
  struct Layer {
    std::string name;
    // Entries of the layout.
    size_t weight;
    size_t scales;
    v1::QuantSpec spec;
    std::unique_ptr<Quantizer> quantizer;
  };

  std::vector<Layer> ChooseLayers(const v1::Graph& graph, const v1::QuantSpec& quant) const;
  Layout PlanLayout(const StateDict& tensors) const;
  std::vector<at::Tensor> Latent() const;
  Quantized Quantize(const Layer& layer) const;

  uint64_t seed_;
  std::vector<TensorSpec> specs_;
  std::vector<Layer> layers_;
  Layout layout_;
  at::Tensor values_;
  // Stands in for the layers' quantizers in a step.
  std::optional<FusedTtq> fused_;
  std::vector<Quantized> drawn_;
};

}  // namespace ttq
