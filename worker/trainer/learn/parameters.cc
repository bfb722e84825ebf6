#include "worker/trainer/learn/parameters.h"

#include <ATen/ops/cat.h>
#include <ATen/ops/stack.h>
#include <ATen/ops/zeros.h>

#include "quant/ternary.h"
#include "quant/uniform.h"
#include "worker/trainer/start/start.h"

namespace ttq {
namespace {

Group GroupOf(const TensorSpec& tensor) {
  if (tensor.role == TensorRole::kWeight) return Group::kWeights;
  return tensor.IsTrained() ? Group::kOthers : Group::kStatistics;
}

}  // namespace

Parameters::Parameters(const v1::Graph& graph, const v1::Spec& spec, const StateDict& tensors, c10::Device device)
    : seed_(spec.train().seed()),
      specs_(ListTensors(graph)),
      layers_(ChooseLayers(graph, spec.quant())),
      layout_(PlanLayout(tensors)),
      values_(at::zeros({layout_.size()}, device)) {
  layout_.Load(values_, "", tensors);
  if (layers_.empty() || !layers_.front().quantizer->traits().has_fused_kernels || spec.train().plain_kernels()) return;
  std::vector<FusedTtq::Layer> fused;
  fused.reserve(layers_.size());
  for (const Layer& layer : layers_) {
    fused.push_back({.latent = layout_.View(values_, layer.weight),
                     .scales = layout_.View(values_, layer.scales),
                     .spec = layer.spec});
  }
  fused_.emplace(values_, fused);
}

std::vector<Parameters::Layer> Parameters::ChooseLayers(const v1::Graph& graph, const v1::QuantSpec& quant) const {
  std::vector<Layer> layers;
  for (const QuantizedWeight& weight : QuantizedWeights(graph, quant)) {
    layers.push_back({.name = graph.nodes(specs_[weight.tensor].node).name(),
                      .weight = weight.tensor,
                      .scales = specs_.size() + layers.size(),
                      .spec = weight.spec,
                      .quantizer = MakeQuantizer(weight.spec)});
  }
  return layers;
}

Layout Parameters::PlanLayout(const StateDict& tensors) const {
  std::vector<Layout::Entry> entries;
  entries.reserve(specs_.size() + layers_.size());
  for (const TensorSpec& tensor : specs_) {
    entries.push_back({.name = tensor.name, .shape = tensor.shape, .group = GroupOf(tensor)});
  }
  for (const Layer& layer : layers_) {
    const QuantizerTraits traits = layer.quantizer->traits();
    const std::string name = ScalesName(specs_[layer.weight]);
    if (!traits.trains_latent) entries[layer.weight].group = Group::kConstants;
    entries.push_back({.name = name,
                       .shape = tensors.at(name).shape,
                       .group = traits.trains_scales ? Group::kScales : Group::kConstants});
  }
  return Layout(std::move(entries));
}

// Views share one version counter, so autograd would take a change to the statistics for a change to the weights.
std::vector<at::Tensor> Parameters::Latent() const {
  std::vector<at::Tensor> tensors;
  tensors.reserve(specs_.size());
  for (size_t i = 0; i < specs_.size(); ++i) tensors.push_back(layout_.View(values_, i).variable_data());
  return tensors;
}

Quantized Parameters::Quantize(const Layer& layer) const {
  return layer.quantizer->Quantize(layout_.View(values_, layer.weight), layout_.View(values_, layer.scales));
}

std::vector<at::Tensor> Parameters::Final() const {
  std::vector<at::Tensor> tensors = Latent();
  for (const Layer& layer : layers_) tensors[layer.weight] = Quantize(layer).weights;
  return tensors;
}

Random Parameters::RandomFor(const Layer& layer, int64_t step) const {
  return {Purpose::kQuantization, {seed_, static_cast<uint64_t>(step), layer.weight}};
}

std::vector<int64_t> Parameters::RandomStates(int64_t step) const {
  if (!IsStochastic()) return {};
  std::vector<int64_t> states;
  states.reserve(layers_.size());
  for (const Layer& layer : layers_) states.push_back(StateOf(RandomFor(layer, step)));
  return states;
}

std::vector<at::Tensor> Parameters::Draw(int64_t step, const at::Tensor& states) {
  std::vector<at::Tensor> tensors = Latent();
  if (fused_) {
    const at::Tensor& weights = fused_->Quantize();
    for (const Layer& layer : layers_) tensors[layer.weight] = layout_.View(weights, layer.weight).variable_data();
    return tensors;
  }
  drawn_.clear();
  for (const Layer& layer : layers_) {
    const at::Tensor latent = tensors[layer.weight];
    at::Tensor uniform;
    if (IsStochastic()) {
      uniform = states.defined() ? UniformLike(latent, states[std::ssize(drawn_)])
                                 : UniformLike(latent, RandomFor(layer, step));
    }
    drawn_.push_back(layer.quantizer->Draw(latent, layout_.View(values_, layer.scales), uniform));
    tensors[layer.weight] = drawn_.back().weights.detach();
  }
  return tensors;
}

void Parameters::Backward(const at::Tensor& gradients) {
  if (fused_) fused_->Backward(gradients);
  for (size_t i = 0; i < drawn_.size(); ++i) {
    const at::Tensor slot = layout_.View(gradients, layers_[i].weight);
    const QuantizerGradients own = layers_[i].quantizer->Backward(drawn_[i], slot);
    if (own.latent.defined()) slot.copy_(own.latent);
    if (own.scales.defined()) layout_.View(gradients, layers_[i].scales).copy_(own.scales);
  }
  drawn_.clear();
}

void Parameters::Constrain() const {
  if (fused_ && !layers_.front().spec.normalize()) {
    layout_.View(values_, Group::kScales).clamp_min_(kSmallestScale);
    return;
  }
  for (const Layer& layer : layers_) {
    layer.quantizer->Constrain(layout_.View(values_, layer.weight), layout_.View(values_, layer.scales));
  }
}

at::Tensor Parameters::Measure() const {
  if (layers_.empty()) return values_.new_empty({0, 6}, at::kDouble);
  std::vector<at::Tensor> sizes;
  std::vector<at::Tensor> counts;
  for (const Layer& layer : layers_) {
    const auto [indices, codebook, weights, threshold] = Quantize(layer);
    sizes.insert(sizes.end(), {codebook.amax(-1).mean(), codebook.amin(-1).mean(), threshold});
    counts.insert(counts.end(), {weights.lt(0).sum(), weights.eq(0).sum(), weights.gt(0).sum()});
  }
  return at::cat({at::stack(sizes).to(at::kDouble).view({-1, 3}), at::stack(counts).to(at::kDouble).view({-1, 3})}, 1);
}

void Parameters::Describe(const at::Tensor& figures, v1::MetricsRow& row) const {
  double zeros = 0;
  double total = 0;
  for (size_t i = 0; i < layers_.size(); ++i) {
    const auto own = figures.accessor<double, 2>()[static_cast<int64_t>(i)];
    const auto count = static_cast<double>(CountElements(specs_[layers_[i].weight].shape));
    v1::LayerMetrics& metrics = *row.add_layers();
    metrics.set_name(layers_[i].name);
    metrics.set_wp(own[0]);
    metrics.set_wn(-own[1]);
    metrics.set_delta(own[2]);
    metrics.set_negative(own[3] / count);
    metrics.set_zero(own[4] / count);
    metrics.set_positive(own[5] / count);
    zeros += own[4];
    total += count;
  }
  row.set_sparsity(layers_.empty() ? 0 : zeros / total);
}

std::vector<ModelTensor> Parameters::Export() const {
  std::vector<ModelTensor> tensors(specs_.size());
  for (const Layer& layer : layers_) {
    const Quantized quantized = Quantize(layer);
    const at::Tensor indices = quantized.indices.cpu();
    const auto* first = indices.const_data_ptr<uint8_t>();
    tensors[layer.weight] = {.values = CopyToHost(quantized.codebook).values,
                             .indices = {first, first + indices.numel()},
                             .levels = static_cast<int>(quantized.codebook.size(-1))};
  }
  for (size_t i = 0; i < specs_.size(); ++i) {
    if (!tensors[i].IsQuantized()) tensors[i].values = CopyToHost(layout_.View(values_, i)).values;
  }
  return tensors;
}

}  // namespace ttq
