#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/random.h"
#include "formats/checkpoint.h"
#include "formats/ttq/model_file.h"
#include "graph/graph.h"
#include "quant/fused_ttq.h"
#include "quant/quantizer.h"
#include "ttq/v1/trial.pb.h"
#include "worker/trainer/learn/layout.h"

namespace ttq {

// A network's latent weights, scales and statistics in one flat buffer, and the weights that quantizing makes of them.
// Lists of tensors are in the order of ListTensors, and so are the layout's first entries.
class Parameters {
 public:
  // `spec` is complete, and the layers that it quantizes are latent.
  Parameters(const Weights& weights, const v1::Spec& spec, c10::Device device);

  const std::vector<TensorSpec>& specs() const { return specs_; }
  const Layout& layout() const { return layout_; }
  const at::Tensor& values() const { return values_; }
  bool IsQuantized() const { return !layers_.empty(); }
  bool IsStochastic() const { return IsQuantized() && layers_.front().quantizer->traits().stochastic; }

  // With the quantized weights in place of the latent ones.
  std::vector<at::Tensor> Final() const;
  // What to evaluate with: the same, but with the floats as rounded in the model of a trial with this `spec`.
  std::vector<at::Tensor> Shipped(const v1::Spec& spec) const;
  // For each layer of a stochastic method, the state that this step's draws start from.
  std::vector<int64_t> RandomStates(int64_t step) const;
  // What to train this step with. Valid until the next call. If `states` is defined, it holds RandomStates on the
  // device, which then makes the draws.
  std::vector<at::Tensor> Draw(int64_t step, const at::Tensor& states);
  // In a buffer of this layout, turns the gradients by the last Draw into those by the latent weights and the scales.
  void Backward(const at::Tensor& gradients);
  // Call after each update.
  void Constrain() const;

  // The figures of each quantized layer, on the device. The host does not wait for them.
  at::Tensor Measure() const;
  // Adds them, once they are on the CPU, and the sparsity over all layers.
  void Describe(const at::Tensor& figures, v1::MetricsRow& row) const;
  // The model as its file will hold it. `info` has this network's graph.
  Model Ship(v1::ModelInfo info) const;

  // These convert between a buffer of this layout and the host's tensors. A moment covers only what is trained.
  Weights SaveWeights(const at::Tensor& buffer) const;
  Moment SaveMoment(const at::Tensor& buffer) const;
  void LoadMoment(const Moment& moment, const at::Tensor& buffer) const;

 private:
  struct Layer {
    std::string name;
    // Entries of the layout.
    size_t weight;
    size_t scales;
    v1::QuantSpec spec;
    std::unique_ptr<Quantizer> quantizer;
  };

  std::vector<Layer> ChooseLayers(const v1::QuantSpec& quant) const;
  Layout PlanLayout(const Weights& weights) const;
  void Load(const FloatTensor& tensor, const std::string& name, const at::Tensor& buffer, size_t entry) const;
  std::vector<at::Tensor> Latent() const;
  std::vector<ModelTensor> Export() const;
  Quantized Quantize(const Layer& layer) const;
  Random RandomFor(const Layer& layer, int64_t step) const;

  uint64_t seed_;
  v1::Graph graph_;
  std::vector<TensorSpec> specs_;
  std::vector<Layer> layers_;
  Layout layout_;
  at::Tensor values_;
  // Stands in for the layers' quantizers in a step.
  std::optional<FusedTtq> fused_;
  std::vector<Quantized> drawn_;
};

}  // namespace ttq
