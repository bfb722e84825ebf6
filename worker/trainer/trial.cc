#include "worker/trainer/trial.h"

#include <algorithm>
#include <numeric>

#include "base/clock.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "worker/trainer/device.h"
#include "worker/trainer/learn/backlog.h"
#include "worker/trainer/learn/calibration.h"
#include "worker/trainer/learn/evaluator.h"
#include "worker/trainer/learn/schedule.h"
#include "worker/trainer/out_of_memory.h"
#include "worker/trainer/reporter.h"
#include "worker/trainer/start/batch_norm.h"
#include "worker/trainer/start/float_start.h"
#include "worker/trainer/start/named_teacher.h"
#include "worker/trainer/start/start.h"

namespace ttq {
namespace {

constexpr int64_t kImagesToCalibrate = 256;
// For a model between evaluations, which is seldom shipped.
constexpr int64_t kImagesInPassing = 16;

bool AllEqual(const std::vector<int64_t>& numbers) {
  return std::ranges::count(numbers, numbers[0]) == std::ssize(numbers);
}

// Ranks can only compare numbers.
int64_t NumberFor(const std::string& text) {
  return std::stoll(Sha256().Add(text).Finish().substr(0, 15), nullptr, 16);
}

void CheckRanksAgree(const Collective& ranks, const Checkpoint& start) {
  if (!AllEqual(ranks.Gather(start.train_fingerprint)) || !AllEqual(ranks.Gather(start.test_fingerprint)) ||
      !AllEqual(ranks.Gather(NumberFor(start.data_digest)))) {
    throw InputError("The ranks see different data at {}. Make the workers' copies the same.",
                     start.info.spec().data().path());
  }
  if (!AllEqual(ranks.Gather(start.info.step())) || !AllEqual(ranks.Gather(NumberFor(start.unevaluated_row)))) {
    throw PeerError("The ranks got different checkpoints.");
  }
}

at::ScalarType ChooseType(v1::Precision precision, const Collective& ranks) {
  const bool all_have_bfloat16 = std::ranges::min(ranks.Gather(HasBfloat16(ranks.device()) ? 1 : 0)) == 1;
  if (precision == v1::PRECISION_BF16 && !all_have_bfloat16) {
    log::Warning("A device of this trial lacks bf16, so layers that run through LibTorch may be slower than in fp32.");
  }
  if (precision == v1::PRECISION_TF32 && !HasTf32(ranks.device())) {
    log::Warning(
        "train.precision is tf32, which only GPUs from Ampere on have, so a rank of this trial trains in fp32.");
  }
  const bool bfloat16 = precision == v1::PRECISION_BF16 || (precision == v1::PRECISION_AUTO && all_have_bfloat16);
  return bfloat16 ? at::kBFloat16 : at::kFloat;
}

std::string_view NameOf(at::ScalarType type, v1::Precision precision, c10::Device device) {
  if (type == at::kBFloat16) return "bf16";
  return precision == v1::PRECISION_TF32 && HasTf32(device) ? "tf32" : "fp32";
}

// Images that are ready in memory cost less to prepare than a thread would take from the training.
int LoaderThreads(const v1::Job& job, const Inputs& inputs) {
  if (job.spec().resources().has_loader_threads()) return job.spec().resources().loader_threads();
  const bool is_ready = !inputs.data.traits.is_encoded && inputs.transform.crop != v1::CROP_RESIZED &&
                        inputs.data.train.Read(0).size.HasSidesOf(inputs.transform.size);
  return is_ready && job.device() != v1::DEVICE_CUDA ? 0 : job.threads();
}

void PrepareBatchNorm(Inputs& inputs, Feed& feed, const Collective& ranks) {
  const v1::Spec& spec = inputs.start.info.spec();
  // Without steps, statistics are of use only to make up for quantizing.
  const bool needs_statistics =
      Trains(spec) || (inputs.quantized.empty() && !QuantizedWeights(inputs.start.info.graph(), spec.quant()).empty());
  const v1::ModelSpec& model = spec.model();
  if (needs_statistics && inputs.is_plain && (!model.has_restore_batch_norm() || model.restore_batch_norm())) {
    const int restored = RestoreBatchNorm(inputs.start, feed, ranks);
    if (restored > 0 && ranks.rank() == 0) {
      log::Info("Measured the statistics of {} anew", Count(restored, "folded batch norm"));
    }
  }
  if (Trains(spec)) CheckBatchSuitsBatchNorm(inputs.start.info);
}

bool UsesPlainKernels(const v1::Job& job) { return job.plain_kernels() || job.spec().train().plain_kernels(); }

v1::Spec WithKernelsOf(const v1::Job& job, v1::Spec spec) {
  spec.mutable_train()->set_plain_kernels(UsesPlainKernels(job));
  return spec;
}

class Trial {
 public:
  Trial(WorkerLink& link, Checkpoint start, bool starts_in_float, std::optional<Teacher> named_teacher, Feed& feed,
        const Collective& ranks, at::ScalarType type)
      : link_(link),
        train_(link.job().spec().train()),
        start_(std::move(start)),
        info_(start_.info),
        feed_(feed),
        ranks_(ranks),
        schedule_(train_, feed.data().train.size()),
        learner_(info_.graph(), WithKernelsOf(link.job(), info_.spec()),
                 StartQuantizing(info_.graph(), info_.spec(), std::move(start_.tensors)), ranks, type),
        evaluator_(learner_, info_, feed, ranks,
                   {.total_steps = schedule_.total_steps(),
                    .starts_in_float = starts_in_float,
                    .plain_kernels = UsesPlainKernels(link.job()),
                    .leavable = VoteOnLeaving(ranks, [&link] { return link.AskedToSuspend(); })}),
        backlog_(learner_, link.job().spec(), ranks),
        reporter_(link) {
    if (named_teacher) learner_.LearnFrom(*std::move(named_teacher));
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
    const bool has_row = !start_.unevaluated_row.empty();
    if (!has_row && info_.step() < schedule_.total_steps()) return true;
    if (!info_.has_error() && !Evaluate()) return false;
    feed_.Reconcile();
    if (has_row) {
      v1::MetricsRow row;
      if (!row.ParseFromString(start_.unevaluated_row)) {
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
    plan.set_data_digest(start_.data_digest);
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
                          .train_fingerprint = start_.train_fingerprint,
                          .test_fingerprint = start_.test_fingerprint,
                          .unreadable = {feed_.unreadable().begin(), feed_.unreadable().end()},
                          .data_digest = start_.data_digest,
                          .unevaluated_row = std::move(unevaluated_row),
                          .tensors = learner_.Save()};
    Model model = FoldBatchNorm({.info = info_, .tensors = learner_.parameters().Export()});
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
  Checkpoint start_;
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

// A rank that left while another was still in its last all-reduce would make that one fail. Failing here is harmless.
void WaitForOthers(Rendezvous& rendezvous, const Collective& ranks) {
  try {
    rendezvous.Meet("done", ranks.rank(), ranks.size(), std::chrono::seconds(60));
  } catch (const PeerError& error) {
    log::Info("{} Leaving all the same", error.what());
  }
}

// Sets `size` as soon as the network's input is known.
bool PrepareAndRun(WorkerLink& link, std::optional<ImageSize>& size) {
  const v1::Job& job = link.job();
  const c10::Device device = OpenDevice(job);
  Inputs inputs = ReadInputs(job);
  size = inputs.transform.size;
  const Collective ranks = link.rendezvous().Connect(job.rank(), job.spec().resources(), device, job.address());
  CheckRanksAgree(ranks, inputs.start);
  const at::ScalarType type = ChooseType(job.spec().train().precision(), ranks);
  log::Info("Rank {} of {} trains in {} on {} with {}", ranks.rank(), ranks.size(),
            NameOf(type, job.spec().train().precision(), device), device.str(), Count(job.threads(), "thread"));
  if (job.plain_kernels()) log::Warning("ttq's kernels failed their check on this worker, so LibTorch's run instead.");
  const int loader_threads = LoaderThreads(job, inputs);
  Checkpoint& start = inputs.start;
  Feed feed(std::move(inputs.data), inputs.transform, start.info, ranks, loader_threads, start.unreadable);
  PrepareBatchNorm(inputs, feed, ranks);
  ChooseTeacher(inputs, feed, ranks, UsesPlainKernels(job));
  std::optional<Teacher> named_teacher = LoadNamedTeacher(job, start.info, feed, ranks);
  RestartQuantizedLayers(start.info.graph(), inputs.quantized_by, job.spec().quant(), inputs.quantized, start.tensors);
  if (Trains(job.spec())) ShrinkQuantizedLayers(start.info.graph(), inputs.quantized, start.tensors);
  const bool finished =
      Trial(link, std::move(start), inputs.starts_in_float, std::move(named_teacher), feed, ranks, type).Run();
  WaitForOthers(link.rendezvous(), ranks);
  return finished;
}

}  // namespace

bool RunTrial(WorkerLink& link) {
  std::optional<ImageSize> size;
  try {
    return PrepareAndRun(link, size);
  } catch (const std::exception& error) {
    if (!IsOutOfMemory(error)) throw;
    log::Info("{}", Split(error.what(), '\n').front());
    throw Error("{}", DescribeOutOfMemory(error, link.job().spec(), size));
  }
}

}  // namespace ttq
