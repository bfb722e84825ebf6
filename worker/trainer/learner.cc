#include "worker/trainer/learner.h"

#include <ATen/ops/cross_entropy_loss.h>
#include <ATen/ops/zeros.h>

#include <algorithm>
#include <cmath>

#include "worker/trainer/optimizer.h"
#include "worker/trainer/start.h"

namespace ttq {
namespace {

constexpr std::string_view kDivergedAdvice = "Try a lower train.lr.";

Group GroupOf(const TensorSpec& tensor) {
  if (tensor.role == TensorRole::kWeight) return Group::kWeights;
  return tensor.IsTrained() ? Group::kOthers : Group::kStatistics;
}

at::Tensor CountWrong(const at::Tensor& logits, const at::Tensor& labels) { return logits.argmax(1).ne(labels).sum(); }

}  // namespace

Learner::Learner(const v1::Graph& graph, v1::Spec spec, const StateDict& tensors, Collective ranks, at::ScalarType type)
    : graph_(graph),
      spec_(std::move(spec)),
      ranks_(std::move(ranks)),
      type_(type),
      network_(graph),
      teacher_(Teacher::Find(graph, tensors, ranks_.device())),
      specs_(ListTensors(graph)),
      layers_(ChooseLayers()),
      layout_(PlanLayout(tensors)),
      values_(at::zeros({layout_.size()}, ranks_.device())),
      exchange_(at::zeros({layout_.size() + 3}, ranks_.device())) {
  layout_.Load(values_, "", tensors);
  for (const std::string& name : MomentNames(spec_.train())) {
    layout_.Load(moments_.emplace_back(at::zeros({layout_.size()}, ranks_.device())), name + "/", tensors);
  }
}

std::vector<Learner::QuantizedLayer> Learner::ChooseLayers() const {
  std::vector<QuantizedLayer> layers;
  for (const QuantizedWeight& weight : QuantizedWeights(graph_, spec_.quant())) {
    layers.push_back(
        {.weight = weight.tensor, .scales = specs_.size() + layers.size(), .quantizer = MakeQuantizer(weight.spec)});
  }
  return layers;
}

Layout Learner::PlanLayout(const StateDict& tensors) const {
  std::vector<Layout::Entry> entries;
  entries.reserve(specs_.size() + layers_.size());
  for (const TensorSpec& tensor : specs_) {
    entries.push_back({.name = tensor.name, .shape = tensor.shape, .group = GroupOf(tensor)});
  }
  for (const QuantizedLayer& layer : layers_) {
    const QuantizerTraits traits = layer.quantizer->traits();
    const std::string name = ScalesName(specs_[layer.weight]);
    if (!traits.trains_latent) entries[layer.weight].group = Group::kConstants;
    entries.push_back({.name = name,
                       .shape = tensors.at(name).shape,
                       .group = traits.trains_scales ? Group::kScales : Group::kConstants});
  }
  return Layout(std::move(entries));
}

Quantized Learner::Quantize(const QuantizedLayer& layer) const {
  return layer.quantizer->Quantize(layout_.View(values_, layer.weight), layout_.View(values_, layer.scales));
}

std::vector<at::Tensor> Learner::EffectiveTensors(std::vector<Quantized>& quantized, int64_t step) const {
  std::vector<at::Tensor> tensors;
  tensors.reserve(specs_.size());
  // Views share one version counter, so autograd would take a change to the statistics for a change to the weights.
  for (size_t i = 0; i < specs_.size(); ++i) tensors.push_back(layout_.View(values_, i).variable_data());
  for (const QuantizedLayer& layer : layers_) {
    const Random random(Purpose::kQuantization,
                        {static_cast<uint64_t>(spec_.train().seed()), static_cast<uint64_t>(step), layer.weight});
    quantized.push_back(
        step == 0 ? Quantize(layer)
                  : layer.quantizer->Draw(tensors[layer.weight], layout_.View(values_, layer.scales), random));
    tensors[layer.weight] = quantized.back().weights.detach();
  }
  return tensors;
}

Pass Learner::TrainingPass(at::ScalarType type, double least_momentum) const {
  const bool sync = spec_.train().sync_batch_norm() && ranks_.size() > 1;
  return {
      .training = true, .type = type, .sync_batch_norm = sync ? &ranks_ : nullptr, .least_momentum = least_momentum};
}

void Learner::Backpropagate(const std::vector<at::Tensor>& tensors, const Minibatch& part, const Pass& pass) const {
  const auto& [images, labels] = part;
  const at::Tensor logits = network_.Forward(tensors, images, pass);
  // Dividing by the whole batch makes the sum over the ranks its mean, however unevenly it is shared.
  const double batch_size = spec_.train().batch_size();
  const at::Tensor loss = at::cross_entropy_loss(logits, labels, {}, at::Reduction::Sum, /*ignore_index=*/-1,
                                                 spec_.train().label_smoothing())
                              .div(batch_size);
  at::Tensor objective = loss;
  if (const v1::DistillSpec& distill = spec_.distill(); teacher_ && distill.weight() > 0) {
    objective =
        loss.lerp(teacher_->Loss(logits, images, type_, distill.temperature()).div(batch_size), distill.weight());
  }
  objective.backward();
  exchange_[-2].add_(loss.detach());
  exchange_[-1].add_(CountWrong(logits.detach(), labels));
}

Learner::StepResult Learner::Step(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend) {
  std::vector<Quantized> quantized;
  const std::vector<at::Tensor> tensors = EffectiveTensors(quantized, step);
  for (size_t i = 0; i < specs_.size(); ++i) tensors[i].set_requires_grad(specs_[i].IsTrained());
  exchange_.zero_();
  if (suspend) exchange_[-3].fill_(1);
  double examples = 0;
  int64_t passes = (step - 1) * std::ssize(parts);
  for (const Minibatch& part : parts) {
    // Statistics from before quantization do not hold, so the first passes replace them instead of blending in.
    Backpropagate(tensors, part, TrainingPass(type_, layers_.empty() ? 0 : 1 / static_cast<double>(++passes)));
    examples += static_cast<double>(part.labels.size(0));
  }

  CollectGradients(tensors, quantized);
  const double batch_size = spec_.train().batch_size();
  const at::Tensor statistics = layout_.View(values_, Group::kStatistics);
  layout_.View(exchange_, Group::kStatistics).copy_(statistics.mul(examples / batch_size));
  ranks_.Sum(exchange_);
  statistics.copy_(layout_.View(exchange_, Group::kStatistics));
  ApplyUpdate(step, rate);

  const std::vector<float> totals = CopyToHost(exchange_.slice(0, -3)).values;
  if (!std::isfinite(totals[1])) {
    throw DivergedError("The trial diverged: the loss is not finite at step {}. {}", step, kDivergedAdvice);
  }
  return {.loss = totals[1], .error = 100 * totals[2] / batch_size, .suspend = totals[0] > 0};
}

void Learner::CollectGradients(const std::vector<at::Tensor>& tensors, const std::vector<Quantized>& quantized) const {
  for (size_t i = 0; i < specs_.size(); ++i) {
    if (tensors[i].grad().defined()) layout_.View(exchange_, i).copy_(tensors[i].grad());
  }
  for (size_t i = 0; i < layers_.size(); ++i) {
    const at::Tensor slot = layout_.View(exchange_, layers_[i].weight);
    const QuantizerGradients gradients = layers_[i].quantizer->Backward(quantized[i], slot);
    if (gradients.latent.defined()) slot.copy_(gradients.latent);
    if (gradients.scales.defined()) layout_.View(exchange_, layers_[i].scales).copy_(gradients.scales);
  }
}

void Learner::ApplyUpdate(int64_t step, double rate) const {
  if (spec_.train().has_clip_norm()) {
    const at::Tensor gradient = layout_.TrainedPart(exchange_);
    gradient.div_(gradient.norm().div(spec_.train().clip_norm()).clamp_min(1));
  }
  for (const Group group : {Group::kWeights, Group::kScales, Group::kOthers}) {
    const UpdateSettings settings{.step = step,
                                  .rate = group == Group::kScales ? rate * spec_.quant().scale_lr_factor() : rate,
                                  .weight_decay = group == Group::kOthers ? 0 : spec_.train().weight_decay()};
    std::vector<at::Tensor> moments;
    moments.reserve(moments_.size());
    for (const at::Tensor& moment : moments_) moments.push_back(layout_.View(moment, group));
    Update(spec_.train(), settings, layout_.View(values_, group), layout_.View(exchange_, group), moments);
  }
  for (const QuantizedLayer& layer : layers_) {
    layer.quantizer->Constrain(layout_.View(values_, layer.weight), layout_.View(values_, layer.scales));
  }
}

void Learner::EstimateStatistics(const BatchStream& batches) {
  std::vector<Quantized> quantized;
  const std::vector<at::Tensor> tensors = EffectiveTensors(quantized);
  double passes = 0;
  while (const std::optional<Minibatch> batch = batches()) {
    network_.Forward(tensors, batch->images, TrainingPass(at::kFloat, 1 / ++passes));
  }
  const at::Tensor statistics = layout_.View(values_, Group::kStatistics);
  const at::Tensor mean = statistics.div(ranks_.size());
  ranks_.Sum(mean);
  statistics.copy_(mean);
}

Learner::Errors Learner::Evaluate(const BatchStream& batches) const {
  std::vector<Quantized> quantized;
  const std::vector<at::Tensor> tensors = EffectiveTensors(quantized);
  // Wrong, not finite, wrong in the top five, and all.
  const at::Tensor counts = at::zeros({4}, at::TensorOptions(ranks_.device()).dtype(at::kLong));
  while (const std::optional<Minibatch> batch = batches()) {
    const auto& [images, labels] = *batch;
    const at::Tensor logits = network_.Forward(tensors, images, {});
    counts[3].add_(labels.size(0));
    counts[0].add_(CountWrong(logits, labels));
    // A tie counts against the label, or equal outputs would make no error at all.
    counts[2].add_(logits.ge(logits.gather(1, labels.unsqueeze(1))).sum(1).gt(5).sum());
    counts[1].add_(logits.isfinite().logical_not().sum());
  }
  ranks_.Sum(counts);
  if (counts[1].item<int64_t>() > 0) {
    throw DivergedError("The trial diverged: its outputs on the test set are not finite. {}", kDivergedAdvice);
  }
  const auto examples = counts[3].item<double>();
  if (examples == 0) throw InputError("None of the images to evaluate on is readable. The log names them.");
  const auto percent = [&](int index) { return 100 * counts[index].item<double>() / examples; };
  return {.top1 = percent(0), .top5 = percent(2)};
}

void Learner::DescribeLayers(v1::MetricsRow& row) const {
  double zeros = 0;
  double total = 0;
  for (const QuantizedLayer& layer : layers_) {
    const Quantized quantized = Quantize(layer);
    const at::Tensor weights = quantized.weights.cpu();
    const auto count = static_cast<double>(weights.numel());
    const auto layer_zeros = weights.eq(0).sum().item<double>();
    v1::LayerMetrics& metrics = *row.add_layers();
    metrics.set_name(graph_.nodes(specs_[layer.weight].node).name());
    metrics.set_wp(quantized.codebook.amax(-1).mean().item<double>());
    metrics.set_wn(-quantized.codebook.amin(-1).mean().item<double>());
    metrics.set_delta(quantized.threshold.item<double>());
    metrics.set_negative(weights.lt(0).sum().item<double>() / count);
    metrics.set_zero(layer_zeros / count);
    metrics.set_positive(weights.gt(0).sum().item<double>() / count);
    zeros += layer_zeros;
    total += count;
  }
  row.set_sparsity(layers_.empty() ? 0 : zeros / total);
}

StateDict Learner::Save() const {
  if (!values_.isfinite().all().item<bool>()) {
    throw DivergedError("The trial diverged: its weights are not finite. {}", kDivergedAdvice);
  }
  StateDict tensors;
  layout_.Save(values_, "", tensors);
  if (teacher_) teacher_->Save(tensors);
  const std::vector<std::string> names = MomentNames(spec_.train());
  for (size_t i = 0; i < names.size(); ++i) layout_.Save(moments_[i], names[i] + "/", tensors);
  return tensors;
}

std::vector<ModelTensor> Learner::Export() const {
  std::vector<ModelTensor> tensors(specs_.size());
  for (const QuantizedLayer& layer : layers_) {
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
