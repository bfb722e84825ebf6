#include "worker/trainer/learn/learner.h"

#include <ATen/ops/_foreach_add.h>
#include <ATen/ops/cross_entropy_loss.h>
#include <ATen/ops/tensor.h>
#include <ATen/ops/zeros.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "quant/upload.h"
#include "worker/trainer/device.h"

namespace ttq {
namespace {

constexpr std::array kTrainedGroups = {Group::kWeights, Group::kScales, Group::kOthers};

using Paces = std::array<ops::Pace, kTrainedGroups.size()>;
constexpr int64_t kDialsForPaces = sizeof(Paces) / sizeof(int64_t);

}  // namespace

Learner::Learner(const TrainingState& state, v1::Spec spec, Collective ranks, at::ScalarType type, int64_t bucket_size)
    : spec_(std::move(spec)),
      ranks_(std::move(ranks)),
      type_(type),
      network_(state.student.graph),
      parameters_(state.student, spec_, ranks_.device()),
      exchange_(parameters_.layout(), 3, ranks_, bucket_size),
      uses_tf32_(spec_.train().precision() == v1::PRECISION_TF32 && HasTf32(ranks_.device())),
      packer_(state.student.graph, ranks_.device()),
      graph_(state.student.graph, spec_, parameters_.IsQuantized(), ranks_) {
  if (state.float_start) float_start_.emplace(*state.float_start, ranks_.device());
  for (size_t i = 0; i < CountMoments(spec_.train()); ++i) {
    moments_.push_back(at::zeros({parameters_.layout().size()}, ranks_.device()));
    if (i < state.moments.size()) parameters_.LoadMoment(state.moments[i], moments_.back());
  }
}

at::Tensor Learner::Statistics() const { return parameters_.layout().View(parameters_.values(), Group::kStatistics); }

Pass Learner::TrainingPass(at::ScalarType type, double least_momentum) const {
  Pass pass = EvaluationPass(spec_.train().plain_kernels(), type);
  pass.training = true;
  pass.least_momentum = least_momentum;
  if (spec_.train().sync_batch_norm() && ranks_.size() > 1) pass.sync_batch_norm = &ranks_;
  return pass;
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
  const std::optional<FrozenNetwork>& teacher = named_teacher_ ? named_teacher_ : float_start_;
  if (const v1::DistillSpec& distill = spec_.distill(); teacher && distill.weight() > 0) {
    const at::Tensor taught = teacher->DistillationLoss(
        logits, images, EvaluationPass(spec_.train().plain_kernels(), type_), distill.temperature());
    objective = loss.lerp(taught.div(batch_size), distill.weight());
  }
  objective.backward();
  // Biases and gains are many and small, so one launch adds them all.
  std::vector<at::Tensor> slots;
  std::vector<at::Tensor> gradients;
  for (size_t i = 0; i < tensors.size(); ++i) {
    at::Tensor gradient = std::exchange(tensors[i].mutable_grad(), {});
    if (!gradient.defined() || parameters_.specs()[i].role == TensorRole::kWeight) continue;
    slots.push_back(parameters_.layout().View(exchange_.buffer(), i));
    gradients.push_back(std::move(gradient));
  }
  if (!slots.empty()) at::_foreach_add_(slots, gradients);
  exchange_.buffer()[-2].add_(loss.detach());
  exchange_.buffer()[-1].add_(CountWrong(logits.detach(), labels));
}

LateCopy Learner::Launch(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend) {
  DiscardPreview();
  const at::Tensor totals = exchange_.buffer().slice(0, -3);
  if (ranks_.device().is_cpu()) {
    Train(parts, step, rate, suspend);
    return LateCopy(totals);
  }
  if (!spec_.train().plain_kernels()) SetDials(step, rate);
  StepGraph::Step work{.number = step,
                       .state = {parameters_.values(), totals},
                       .run = [&](std::span<const Minibatch> batch) { Train(batch, step, rate, false); },
                       .run_for_capture = [&](std::span<const Minibatch> batch) { Train(batch, step + 1, 0, false); }};
  work.state.insert(work.state.end(), moments_.begin(), moments_.end());
  graph_.Run(work, parts);
  return LateCopy(totals);
}

UpdateSettings Learner::SettingsFor(Group group, int64_t step, double rate) const {
  return {.step = step,
          .rate = group == Group::kScales ? rate * spec_.quant().scale_lr_factor() : rate,
          .weight_decay = group == Group::kOthers ? 0 : spec_.train().weight_decay()};
}

void Learner::SetDials(int64_t step, double rate) {
  Paces paces{};
  for (size_t i = 0; i < paces.size(); ++i) {
    paces[i] = PaceOf(spec_.train(), SettingsFor(kTrainedGroups[i], step, rate));
  }
  std::vector<int64_t> dials = parameters_.RandomStates(step);
  dials.insert(dials.begin(), kDialsForPaces, 0);
  std::memcpy(dials.data(), paces.data(), sizeof paces);
  if (!dials_.defined()) dials_ = parameters_.values().new_empty({std::ssize(dials)}, at::kLong);
  dials_.copy_(Pinned(at::tensor(dials, at::kLong)), /*non_blocking=*/true);
}

void Learner::Train(std::span<const Minibatch> parts, int64_t step, double rate, bool suspend) {
  std::optional<Tf32Scope> tf32;
  if (uses_tf32_) tf32.emplace();
  const Layout& layout = parameters_.layout();
  const at::Tensor& sums = exchange_.buffer();
  const at::Tensor statistics = Statistics();
  const at::Tensor random_states = dials_.defined() ? dials_.slice(0, kDialsForPaces) : at::Tensor();
  const std::vector<at::Tensor> tensors = packer_.Pack(parameters_.Draw(step, random_states), type_);
  exchange_.Clear();
  if (suspend) sums[-3].fill_(1);
  bool may_send = false;
  for (size_t i = 0; i < tensors.size(); ++i) {
    tensors[i].set_requires_grad(parameters_.specs()[i].IsTrained());
    if (parameters_.specs()[i].role != TensorRole::kWeight) continue;
    tensors[i].register_hook([&, i](const at::Tensor& gradient) {
      if (gradient.defined()) layout.View(sums, i).add_(gradient);
      if (may_send) exchange_.MarkReady(i);
    });
  }
  double examples = 0;
  int64_t passes = (step - 1) * std::ssize(parts);
  for (const Minibatch& part : parts) {
    // Statistics from before quantization do not hold, so the first passes replace them instead of blending in.
    const Pass pass = TrainingPass(type_, parameters_.IsQuantized() ? 1 / static_cast<double>(++passes) : 0);
    may_send = &part == &parts.back() && pass.sync_batch_norm == nullptr;
    Backpropagate(tensors, part, pass);
    examples += static_cast<double>(part.labels.size(0));
  }

  const double batch_size = spec_.train().batch_size();
  layout.View(sums, Group::kStatistics).add_(statistics, examples / batch_size);
  exchange_.Finish();
  statistics.copy_(layout.View(sums, Group::kStatistics));
  // A quantizer's rule is linear in the gradient and the same on all ranks, so it can follow the sum.
  parameters_.Backward(sums);
  ApplyUpdate(step, rate);
}

Learner::StepResult Learner::ResultOf(const LateCopy& totals, int64_t step) const {
  const auto sums = totals.Get().accessor<float, 1>();
  if (!std::isfinite(sums[1])) {
    throw DivergedError("The trial diverged: the loss is not finite at step {}. {}", step, kDivergedAdvice);
  }
  return {.loss = sums[1],
          .error = 100 * sums[2] / static_cast<double>(spec_.train().batch_size()),
          .suspend = sums[0] > 0,
          .all_reduce_seconds = exchange_.WaitedSeconds()};
}

LateCopy Learner::MeasureLayers() {
  if (!layer_figures_.defined() || !parameters_.IsQuantized()) {
    layer_figures_ = parameters_.Measure();
  } else {
    graph_.Measure(layer_figures_, [this] { layer_figures_.copy_(parameters_.Measure()); });
  }
  return LateCopy(layer_figures_);
}

void Learner::ApplyUpdate(int64_t step, double rate) const {
  const Layout& layout = parameters_.layout();
  if (spec_.train().has_clip_norm()) {
    const at::Tensor gradient = layout.TrainedPart(exchange_.buffer());
    gradient.div_(gradient.norm().div(spec_.train().clip_norm()).clamp_min(1));
  }
  for (size_t i = 0; i < kTrainedGroups.size(); ++i) {
    const Group group = kTrainedGroups[i];
    UpdateSettings settings = SettingsFor(group, step, rate);
    if (dials_.defined()) settings.stored_pace = static_cast<const ops::Pace*>(dials_.const_data_ptr()) + i;
    std::vector<at::Tensor> moments;
    moments.reserve(moments_.size());
    for (const at::Tensor& moment : moments_) moments.push_back(layout.View(moment, group));
    Update(spec_.train(), settings, layout.View(parameters_.values(), group), layout.View(exchange_.buffer(), group),
           moments);
  }
  parameters_.Constrain();
}

void Learner::EstimateStatistics(const BatchStream& batches) {
  const std::vector<at::Tensor> tensors = parameters_.Final();
  double passes = 0;
  while (const std::optional<Minibatch> batch = batches()) {
    network_.Forward(tensors, batch->images, TrainingPass(at::kFloat, 1 / ++passes));
  }
  const at::Tensor mean = Statistics().div(ranks_.size());
  ranks_.Sum(mean);
  Statistics().copy_(mean);
}

void Learner::PreviewStatistics(const BatchStream& batches) {
  if (!HasStatistics()) return;
  if (!set_aside_.defined()) set_aside_ = Statistics().clone();
  EstimateStatistics(batches);
}

void Learner::DiscardPreview() {
  if (set_aside_.defined()) Statistics().copy_(std::exchange(set_aside_, {}));
}

double Learner::Loss(const BatchStream& batches) const {
  const std::vector<at::Tensor> tensors = parameters_.Final();
  double sum = 0;
  int64_t examples = 0;
  while (const std::optional<Minibatch> batch = batches()) {
    const at::Tensor logits = network_.Forward(tensors, batch->images, EvaluationPass(spec_.train().plain_kernels()));
    sum += at::cross_entropy_loss(logits, batch->labels, {}, at::Reduction::Sum).item<double>();
    examples += batch->labels.size(0);
  }
  return sum / static_cast<double>(std::max<int64_t>(examples, 1));
}

Errors Learner::Evaluate(const BatchStream& batches) const {
  const std::vector<at::Tensor> tensors = parameters_.Shipped(spec_);
  const Pass pass = EvaluationPass(spec_.train().plain_kernels());
  return Score([&](const at::Tensor& images) { return network_.Forward(tensors, images, pass); }, batches, ranks_);
}

Errors Learner::EvaluateFloatStart(const BatchStream& batches) const {
  if (!float_start_) throw Error("There is no float start to evaluate.");
  return float_start_->Evaluate(batches, EvaluationPass(spec_.train().plain_kernels()), ranks_);
}

TrainingState Learner::Save() const {
  if (!parameters_.values().isfinite().all().item<bool>()) {
    throw DivergedError("The trial diverged: its weights are not finite. {}", kDivergedAdvice);
  }
  at::Tensor values = parameters_.values();
  if (set_aside_.defined()) {
    values = values.clone();
    parameters_.layout().View(values, Group::kStatistics).copy_(set_aside_);
  }
  TrainingState state{.student = parameters_.SaveWeights(values)};
  if (float_start_) state.float_start = float_start_->Save();
  for (const at::Tensor& moment : moments_) state.moments.push_back(parameters_.SaveMoment(moment));
  return state;
}

}  // namespace ttq
