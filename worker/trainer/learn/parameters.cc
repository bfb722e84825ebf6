#include "worker/trainer/learn/parameters.h"

#include <ATen/ops/cat.h>
#include <ATen/ops/stack.h>
#include <ATen/ops/zeros.h>

#include "base/error.h"
#include "formats/exported.h"
#include "formats/ttq/float_coder.h"
#include "graph/layer_rules.h"
#include "quant/ternary.h"
#include "quant/uniform.h"

namespace ttq {
namespace {

Group GroupOf(const TensorSpec& tensor) {
  if (tensor.role == TensorRole::kWeight) return Group::kWeights;
  return tensor.IsTrained() ? Group::kOthers : Group::kStatistics;
}

const FloatTensor& ScalesOf(const Weights& weights, const std::string& name) {
  const std::optional<FloatTensor>& scales = weights.layers.at(name).scales;
  if (!scales) throw Error("The quantizer of {} has not been started.", name);
  return *scales;
}

}  // namespace

Parameters::Parameters(const Weights& weights, const v1::Spec& spec, c10::Device device)
    : seed_(spec.train().seed()),
      graph_(weights.graph),
      specs_(ListTensors(graph_)),
      layers_(ChooseLayers(spec.quant())),
      layout_(PlanLayout(weights)),
      values_(at::zeros({layout_.size()}, device)) {
  for (size_t i = 0; i < specs_.size(); ++i) Load(weights.tensors.at(specs_[i].name), specs_[i].name, values_, i);
  for (const Layer& layer : layers_) {
    const std::string& name = specs_[layer.weight].name;
    Load(ScalesOf(weights, name), name, values_, layer.scales);
  }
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

std::vector<Parameters::Layer> Parameters::ChooseLayers(const v1::QuantSpec& quant) const {
  std::vector<Layer> layers;
  for (const QuantizedWeight& weight : QuantizedWeights(graph_, quant)) {
    layers.push_back({.name = graph_.nodes(specs_[weight.tensor].node).name(),
                      .weight = weight.tensor,
                      .scales = specs_.size() + layers.size(),
                      .spec = weight.spec,
                      .quantizer = MakeQuantizer(weight.spec)});
  }
  return layers;
}

Layout Parameters::PlanLayout(const Weights& weights) const {
  std::vector<Layout::Entry> entries;
  entries.reserve(specs_.size() + layers_.size());
  for (const TensorSpec& tensor : specs_) entries.push_back({.shape = tensor.shape, .group = GroupOf(tensor)});
  for (const Layer& layer : layers_) {
    const QuantizerTraits traits = layer.quantizer->traits();
    if (!traits.trains_latent) entries[layer.weight].group = Group::kConstants;
    entries.push_back({.shape = ScalesOf(weights, specs_[layer.weight].name).shape,
                       .group = traits.trains_scales ? Group::kScales : Group::kConstants});
  }
  return Layout(std::move(entries));
}

void Parameters::Load(const FloatTensor& tensor, const std::string& name, const at::Tensor& buffer,
                      size_t entry) const {
  const at::Tensor place = layout_.View(buffer, entry);
  if (place.sizes().vec() != tensor.shape) throw InputError("The stored tensor {} has the wrong shape.", name);
  place.copy_(ViewAsTensor(tensor));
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

// Batch norm gets neutral statistics instead of being folded, so that the same graph and its fused kernels run.
std::vector<at::Tensor> Parameters::Shipped(const v1::Spec& spec) const {
  std::vector<at::Tensor> tensors = Final();
  if (!RoundsFloats(spec)) return tensors;
  v1::ModelInfo info;
  *info.mutable_graph() = graph_;
  *info.mutable_spec() = spec;
  Model model = Ship(std::move(info));
  auto stored = model.tensors.begin();
  for (size_t i = 0; i < specs_.size(); ++i) {
    if (!specs_[i].IsTrained()) {
      const float variance = NeutralVariance(graph_.nodes(specs_[i].node).batch_norm());
      tensors[i] = tensors[i].clone().fill_(specs_[i].role == TensorRole::kRunningVariance ? variance : 0);
    } else if (ModelTensor& tensor = *stored++; !tensor.IsQuantized()) {
      tensors[i] =
          tensors[i].clone().copy_(ViewAsTensor({.shape = specs_[i].shape, .values = std::move(tensor.values)}));
    }
  }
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

Model Parameters::Ship(v1::ModelInfo info) const {
  return RoundFloats(FoldBatchNorm({.info = std::move(info), .tensors = Export()}));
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

Weights Parameters::SaveWeights(const at::Tensor& buffer) const {
  const at::Tensor host = buffer.cpu();
  Weights weights{.graph = graph_};
  for (size_t i = 0; i < specs_.size(); ++i) weights.tensors[specs_[i].name] = CopyToHost(layout_.View(host, i));
  for (const Layer& layer : layers_) {
    weights.layers[specs_[layer.weight].name] = {.spec = layer.spec,
                                                 .scales = CopyToHost(layout_.View(host, layer.scales))};
  }
  return weights;
}

Moment Parameters::SaveMoment(const at::Tensor& buffer) const {
  const at::Tensor host = buffer.cpu();
  const auto save = [&](size_t entry, const std::string& name, StateDict& tensors) {
    if (layout_.IsTrained(entry)) tensors[name] = CopyToHost(layout_.View(host, entry));
  };
  Moment moment;
  for (size_t i = 0; i < specs_.size(); ++i) save(i, specs_[i].name, moment.tensors);
  for (const Layer& layer : layers_) save(layer.scales, specs_[layer.weight].name, moment.scales);
  return moment;
}

void Parameters::LoadMoment(const Moment& moment, const at::Tensor& buffer) const {
  const auto load = [&](size_t entry, const std::string& name, const StateDict& tensors) {
    if (tensors.contains(name)) Load(tensors.at(name), name, buffer, entry);
  };
  for (size_t i = 0; i < specs_.size(); ++i) load(i, specs_[i].name, moment.tensors);
  for (const Layer& layer : layers_) load(layer.scales, specs_[layer.weight].name, moment.scales);
}

}  // namespace ttq
