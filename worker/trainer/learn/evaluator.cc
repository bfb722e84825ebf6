#include "worker/trainer/learn/evaluator.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/log.h"
#include "formats/ttq/float_coder.h"
#include "worker/trainer/learn/batch_size.h"

namespace ttq {
namespace {

constexpr int64_t kStepsForStatistics = 10;
constexpr int64_t kLeastImagesForFinalStatistics = 512;
constexpr int64_t kImagesToCompare = 256;
// Fresh statistics must lower the loss by this, and by this share of it. Two sound estimates differ by less.
constexpr double kClearGain = 0.02;
constexpr int kErrorsSmoothed = 5;

void Record(const Errors& errors, v1::ModelInfo& info) {
  info.set_error(errors.top1);
  if (info.classes_size() > 5) info.set_top5_error(errors.top5);
  if (info.recent_errors_size() == kErrorsSmoothed) info.mutable_recent_errors()->erase(info.recent_errors().begin());
  info.add_recent_errors(errors.top1);
}

}  // namespace

bool Evaluator::Evaluate() {
  try {
    PreviewStatistics();
    MeasureErrors();
  } catch (const Leaving&) {
    learner_.DiscardPreview();
    return false;
  }
  if (info_.step() == options_.total_steps || learner_.parameters().IsStochastic()) learner_.KeepPreview();
  return true;
}

void Evaluator::PrepareInPassing() {
  if (learner_.parameters().IsStochastic()) learner_.EstimateStatistics(feed_.Training(1, kStepsForStatistics));
}

// Until the rate has fallen, weights flip so often that the running statistics lag behind them. That can double the
// error, and would make ASHA keep the lowest rate.
void Evaluator::PreviewStatistics() {
  const Parameters& parameters = learner_.parameters();
  if (!parameters.IsQuantized() || !learner_.HasStatistics()) return;
  // Only a trial without steps gets here with such a batch.
  if (FindStarvedBatchNorm(info_.graph(), info_.spec()) != nullptr) {
    if (ranks_.rank() == 0) log::Warning("train.batch_size is too small to estimate batch norm anew after quantizing.");
  } else if (parameters.IsStochastic() || info_.step() < options_.total_steps) {
    learner_.PreviewStatistics(options_.leavable(feed_.Training(1, kStepsForStatistics)));
  } else {
    PreviewStatisticsIfBetter();
  }
}

// The running statistics of a trial that has settled are as good, and keeping them keeps its bits.
void Evaluator::PreviewStatisticsIfBetter() {
  const auto loss = [this] { return learner_.Loss(options_.leavable(feed_.Sample(kImagesToCompare))); };
  const double running = loss();
  const int64_t steps = ((kLeastImagesForFinalStatistics - 1) / info_.spec().train().batch_size()) + 1;
  learner_.PreviewStatistics(options_.leavable(feed_.Training(1, std::max(steps, kStepsForStatistics))));
  const double fresh = loss();
  // A finished trial has had this choice, and another seed or batch size should not tip it the other way.
  const double margin = kClearGain * (info_.step() == 0 && !options_.starts_in_float ? 2 : 1);
  const bool is_better = std::isfinite(fresh) && (std::isnan(running) || running - fresh > margin * (1 + fresh));
  // Ranks on different hardware may round differently, and must decide alike.
  if (ranks_.Gather(is_better ? 1 : 0).front() == 0) {
    learner_.DiscardPreview();
  } else if (ranks_.rank() == 0) {
    log::Info("The model gets fresh batch-norm statistics, which lower the loss on a sample from {:.3f} to {:.3f}",
              running, fresh);
  }
}

std::optional<Errors> Evaluator::MeasureFloatErrorOnce() {
  if (info_.has_float_error() || !learner_.HasFloatStart()) return std::nullopt;
  const Errors errors = learner_.EvaluateFloatStart(options_.leavable(feed_.Test()));
  if (feed_.data().validation.size() > 0) {
    info_.set_float_validation_error(learner_.EvaluateFloatStart(options_.leavable(feed_.Validation())).top1);
  }
  info_.set_float_error(errors.top1);
  if (ranks_.rank() == 0) log::Info("The float weights have a test error of {:.2f} %", errors.top1);
  if (info_.spec().distill().weight() == 0) learner_.DropFloatStart();
  return errors;
}

void Evaluator::MeasureErrors() {
  const std::optional<Errors> in_float = MeasureFloatErrorOnce();
  // Saves evaluating the same weights twice.
  const bool is_unchanged = in_float && options_.starts_in_float && info_.step() == 0 &&
                            !learner_.parameters().IsQuantized() && !RoundsFloats(info_.spec());
  const Errors errors = is_unchanged ? *in_float : learner_.Evaluate(options_.leavable(feed_.Test()));
  std::string validation;
  if (feed_.data().validation.size() > 0) {
    info_.set_validation_error(learner_.Evaluate(options_.leavable(feed_.Validation())).top1);
    validation = fmt::format(", validation error {:.2f} %", info_.validation_error());
  }
  Record(errors, info_);
  if (ranks_.rank() == 0) {
    log::Info("Step {} of {}: test error {:.2f} %{}", info_.step(), options_.total_steps, info_.error(), validation);
  }
}

double GuessingError(const DataSet& data) {
  const Examples& examples = data.validation.size() > 0 ? data.validation : data.test;
  std::map<int32_t, int64_t> counts;
  int64_t most = 0;
  for (const Examples::Item& item : examples.items) most = std::max(most, ++counts[item.label]);
  return 100 * static_cast<double>(examples.size() - most) / static_cast<double>(std::max<int64_t>(examples.size(), 1));
}

}  // namespace ttq
