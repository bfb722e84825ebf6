#include "worker/trainer/learn/backlog.h"

#include <algorithm>
#include <utility>

namespace ttq {
namespace {

constexpr double kMostSteps = 20;
// Slow steps are read sooner, so that a gang is quick to suspend and a waiting rank does not seem to hang.
constexpr double kMostSeconds = 4;

}  // namespace

Backlog::Backlog(const Learner& learner, const v1::Spec& spec, const Collective& ranks)
    : learner_(learner),
      ranks_(ranks),
      batch_size_(spec.train().batch_size()),
      most_seconds_(std::min(kMostSeconds, spec.resources().hang_timeout() / 4.0)) {}

// c10d's watchdog does not see the all-reduces in a graph. It does see this one, which queues behind them.
bool Backlog::Vote(bool wants_to_suspend) {
  const double steps = seconds_a_step_ > 0 ? std::clamp(most_seconds_ / seconds_a_step_, 1.0, kMostSteps) : 1;
  const std::vector<int64_t> votes = ranks_.Gather(wants_to_suspend ? 0 : static_cast<int64_t>(steps));
  capacity_ = std::ranges::min(votes);
  return capacity_ == 0;
}

Backlog::Reading Backlog::Read(bool wants_to_suspend, const std::function<void(const v1::MetricsRow&)>& send) {
  Reading reading{.suspend = ranks_.device().is_cuda() && Vote(wants_to_suspend)};
  std::vector<Step> steps = std::exchange(steps_, {});
  seconds_a_step_ = std::exchange(since_read_, {}).Seconds() / static_cast<double>(steps.size());
  for (Step& step : steps) {
    v1::MetricsRow& row = step.row;
    const Learner::StepResult result = learner_.ResultOf(step.totals, row.step());
    row.set_loss(result.loss);
    row.set_train_error(result.error);
    row.set_all_reduce_seconds(result.all_reduce_seconds);
    row.set_images_per_second(batch_size_ / seconds_a_step_);
    if (step.idle) row.set_data_wait_seconds(std::min(row.data_wait_seconds(), step.idle->Seconds()));
    if (step.layers) learner_.parameters().Describe(step.layers->Get(), row);
    reading.suspend = reading.suspend || result.suspend;
    if (&step != &steps.back()) send(row);
  }
  reading.last_row = std::move(steps.back().row);
  return reading;
}

}  // namespace ttq
