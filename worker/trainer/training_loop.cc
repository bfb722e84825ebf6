#include "worker/trainer/training_loop.h"

#include <numeric>

#include "base/clock.h"
#include "base/log.h"
#include "worker/trainer/learn/backlog.h"
#include "worker/trainer/learn/calibration.h"
#include "worker/trainer/learn/evaluator.h"
#include "worker/trainer/learn/schedule.h"
#include "worker/trainer/reporter.h"

namespace ttq {
namespace {

constexpr int64_t kImagesToCalibrate = 256;
// For a model between evaluations, which is seldom shipped.
constexpr int64_t kImagesInPassing = 16;

// Takes the start's tensors, so that the host does not keep a copy of them while the trial trains.
Learner MakeLearner(Start& start, const v1::Job& job, const Collective& ranks, at::ScalarType type) {
  v1::Spec spec = start.info.spec();
  spec.mutable_train()->set_plain_kernels(UsesPlainKernels(job));
  const TrainingState state{.student = std::move(start.student),
                            .float_start = std::move(start.float_start),
                            .moments = std::move(start.moments)};
  return {state, std::move(spec), ranks, type};
}

class TrainingLoop {
 public:
  TrainingLoop(WorkerLink& link, Start start, const DataIdentity& data, Feed& feed, const Collective& ranks,
               at::ScalarType type)
      : link_(link),
        train_(link.job().spec().train()),
        data_(data),
        starting_row_(std::move(start.unevaluated_row)),
        info_(start.Describe()),
        feed_(feed),
        ranks_(ranks),
        schedule_(train_, feed.data().train.size()),
        learner_(MakeLearner(start, link.job(), ranks, type)),
        evaluator_(learner_, info_, feed, ranks,
                   {.total_steps = schedule_.total_steps(),
                    .starts_in_float = start.IsTrainedInFloat(),
                    .leavable = VoteOnLeaving(ranks, [&link] { return link.AskedToSuspend(); })}),
        backlog_(learner_, link.job().spec(), ranks),
        reporter_(link) {
    if (start.named_teacher) learner_.LearnFrom(*std::move(start.named_teacher));
  }

  bool Run() {
    ReportPlan();
    if (IsLeader() && info_.step() > 0) log::Info("Resuming from the checkpoint at step {}", info_.step());
    link_.DeferSuspension();
    if (!FinishStartingStep()) return false;
    const BatchStream batches = feed_.Training(info_.step() + 1, schedule_.total_steps());
    backlog_.RestartClock();
    bool suspend = false;
    while (!suspend && info_.step() < schedule_.total_steps()) {
      const int64_t step = info_.step() + 1;
      LaunchStep(step, batches);
      // A single rank has nobody to agree with.
      const bool leaves_now = ranks_.size() == 1 && link_.AskedToSuspend();
      if (!backlog_.IsFull() && !schedule_.MayCheckpoint(step) && !leaves_now) continue;
      const Backlog::Reading reading = backlog_.Read(link_.AskedToSuspend(), [this](const auto& row) { SendRow(row); });
      suspend = FinishStep(reading.last_row, reading.suspend);
      if (schedule_.Evaluates(step)) backlog_.RestartClock();
    }
    if (!reporter_.AwaitSnapshot()) {
      log::Info("Leaving without a checkpoint at step {}, since the disk is full", info_.step());
      return false;
    }
    if (suspend && IsLeader()) log::Info("Leaving with a checkpoint at step {}", info_.step());
    return info_.step() == schedule_.total_steps() && info_.has_error();
  }

 private:
  bool IsLeader() const { return ranks_.rank() == 0; }

  // Does what is left of the step that the trial starts at. Returns false to leave, which loses nothing yet.
  bool FinishStartingStep() {
    const bool has_row = !starting_row_.empty();
    if (!has_row && info_.step() < schedule_.total_steps()) return true;
    if (!info_.has_error() && !Evaluate()) return false;
    feed_.Reconcile();
    if (has_row) {
      v1::MetricsRow row;
      if (!row.ParseFromString(starting_row_)) {
        throw InputError("The trial's checkpoint has a damaged header.");
      }
      SendRow(row);
    }
    SendSnapshot();
    return true;
  }

  // Evaluates and reports as the schedule says. Returns whether to suspend.
  bool FinishStep(const v1::MetricsRow& row, bool suspend) {
    const int64_t step = info_.step();
    const bool is_cut_short = schedule_.Evaluates(step) && !Evaluate();
    const bool checkpoints =
        suspend || schedule_.Checkpoints(step) || (schedule_.MayCheckpoint(step) && HasTimeToCheckpoint());
    if (checkpoints) since_checkpoint_ = {};
    if (checkpoints && !schedule_.Evaluates(step)) evaluator_.PrepareInPassing();
    if (checkpoints) feed_.Reconcile();
    SendRow(row);
    if (checkpoints) SendSnapshot(is_cut_short ? row.SerializeAsString() : "");
    if (checkpoints) checkpoint_seconds_ = since_checkpoint_.Seconds();
    return suspend || is_cut_short;
  }

  // All ranks call it together, and follow the one that writes.
  bool HasTimeToCheckpoint() const {
    const bool affords =
        AffordsCheckpoint(since_checkpoint_.Seconds(), checkpoint_seconds_ + reporter_.WritingSeconds());
    return ranks_.Gather(affords ? 1 : 0).front() != 0;
  }

  void SendRow(const v1::MetricsRow& row) {
    if (!IsLeader()) return;
    v1::RankEvent event;
    *event.mutable_metrics() = row;
    if (info_.has_error()) DescribeErrors(*event.mutable_metrics());
    reporter_.Send(std::move(event));
  }

  void DescribeErrors(v1::MetricsRow& row) const {
    row.set_error(info_.error());
    if (info_.has_top5_error()) row.set_top5_error(info_.top5_error());
    if (info_.has_validation_error()) row.set_validation_error(info_.validation_error());
    row.set_smoothed_error(std::reduce(info_.recent_errors().begin(), info_.recent_errors().end()) /
                           info_.recent_errors_size());
  }

  void ReportPlan() {
    if (!IsLeader()) return;
    v1::RankEvent event;
    v1::Plan& plan = *event.mutable_plan();
    plan.set_total_steps(schedule_.total_steps());
    plan.set_first_step(info_.step());
    plan.set_data_digest(data_.digest);
    plan.set_guessing_error(GuessingError(feed_.data()));
    if (info_.has_float_error()) plan.set_float_error(info_.float_error());
    if (info_.has_float_validation_error()) plan.set_float_validation_error(info_.float_validation_error());
    reporter_.Send(std::move(event));
  }

  void LaunchStep(int64_t step, const BatchStream& batches) {
    const Stopwatch stopwatch;
    std::optional<StreamStopwatch> idle;
    if (ranks_.device().is_cuda()) idle.emplace(ranks_.device()).Start();
    std::vector<Minibatch> parts;
    while (std::ssize(parts) < train_.accumulate()) parts.push_back(batches().value_or(Minibatch()));
    if (idle) idle->Stop();
    v1::MetricsRow row;
    row.set_data_wait_seconds(stopwatch.Seconds());
    LateCopy totals = learner_.Launch(parts, step, schedule_.Rate(step), link_.AskedToSuspend());
    info_.set_step(step);
    info_.clear_error();
    info_.clear_top5_error();
    info_.clear_validation_error();
    row.set_step(step);
    row.set_epoch(schedule_.Epoch(step));
    row.set_lr(schedule_.Rate(step));
    std::optional<LateCopy> layers;
    if (IsLeader() && schedule_.ReportsLayers(step)) layers = learner_.MeasureLayers();
    backlog_.Add(
        {.row = std::move(row), .totals = std::move(totals), .layers = std::move(layers), .idle = std::move(idle)});
  }

  bool Evaluate() {
    const bool knew_float_error = info_.has_float_error();
    const bool has_finished = evaluator_.Evaluate();
    if (info_.has_float_error() != knew_float_error) ReportPlan();
    return has_finished;
  }

  // All ranks call it together.
  void SendSnapshot(std::string unevaluated_row = "") {
    // The others would time out if they waited in the next step's all-reduce instead.
    while (ranks_.Gather(reporter_.IsHeldUpByFullDisk() ? 1 : 0).front() != 0) {
    }
    if (!IsLeader()) return;
    Checkpoint checkpoint{.info = info_,
                          .data = data_,
                          .unreadable = {feed_.unreadable().begin(), feed_.unreadable().end()},
                          .unevaluated_row = std::move(unevaluated_row),
                          .state = learner_.Save()};
    Model model = learner_.parameters().Ship(info_);
    *model.info.mutable_calibration() =
        Calibrate(model, feed_.Sample(info_.has_error() ? kImagesToCalibrate : kImagesInPassing), ranks_.device());

    v1::Snapshot snapshot;
    snapshot.set_step(info_.step());
    // A rung is judged by its error.
    if (info_.has_error()) snapshot.set_rung(schedule_.Rung(info_.step()));
    if (info_.has_error()) snapshot.set_error(info_.error());
    if (info_.has_top5_error()) snapshot.set_top5_error(info_.top5_error());
    if (info_.has_validation_error()) snapshot.set_validation_error(info_.validation_error());
    snapshot.set_unreadable_images(std::ssize(feed_.unreadable()));
    reporter_.Send(std::move(snapshot), std::move(checkpoint), std::move(model));
  }

  WorkerLink& link_;
  const v1::TrainSpec& train_;
  const DataIdentity& data_;
  // The unevaluated row of the checkpoint that it resumes from, if that has one.
  std::string starting_row_;
  // Follows the learner from step to step.
  v1::ModelInfo info_;
  Feed& feed_;
  const Collective& ranks_;
  Schedule schedule_;
  Learner learner_;
  Evaluator evaluator_;
  Backlog backlog_;
  Reporter reporter_;
  // Of the last checkpoint: since it began, and how long it held the training up.
  Stopwatch since_checkpoint_;
  double checkpoint_seconds_ = 0;
};

}  // namespace

bool RunTrainingLoop(WorkerLink& link, Start start, const DataIdentity& data, Feed& feed, const Collective& ranks,
                     at::ScalarType type) {
  return TrainingLoop(link, std::move(start), data, feed, ranks, type).Run();
}

}  // namespace ttq
