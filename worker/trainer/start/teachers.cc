#include "worker/trainer/start/teachers.h"

#include <algorithm>

#include "base/error.h"
#include "base/log.h"
#include "formats/teacher_file.h"

namespace ttq {
namespace {

constexpr int64_t kImagesToJudge = 128;
constexpr double kUsualDistillWeight = 0.5;

struct Verdict {
  // In percent, on a sample of the training images.
  double error;
  bool knows_the_task;
};

// Weights that were trained for another task would teach the wrong answers.
Verdict Judge(const FrozenNetwork& teacher, int classes, const StartContext& context) {
  const Pass pass = EvaluationPass(UsesPlainKernels(context.job));
  const BatchStream batches = context.feed.Sample(kImagesToJudge);
  int64_t wrong = 0;
  int64_t all = 0;
  while (const std::optional<Minibatch> batch = batches()) {
    wrong += CountWrong(teacher.Logits(batch->images, pass), batch->labels).item<int64_t>();
    all += batch->labels.size(0);
  }
  // Ranks on different hardware may count differently, and must decide alike.
  wrong = context.ranks.Gather(wrong).front();
  const double error = 100 * static_cast<double>(wrong) / static_cast<double>(std::max<int64_t>(all, 1));
  const double guessing_error = 100 - (100.0 / classes);
  return {.error = error, .knows_the_task = error < guessing_error / 2};
}

}  // namespace

void KeepFloatStart(Start& start, const StartContext& /*context*/) {
  if (start.IsTrainedInFloat()) start.float_start = start.student;
}

void ChooseFloatTeacher(Start& start, const StartContext& context) {
  v1::Spec& spec = *start.info.mutable_spec();
  const bool is_leader = context.ranks.rank() == 0;
  if (spec.distill().has_teacher()) return;
  if (!start.float_start) {
    if (spec.distill().weight() > 0) {
      log::Info("There is no distillation, since the start has no float weights for these classes");
    }
    if (spec.has_distill()) spec.mutable_distill()->set_weight(0);
  } else if (spec.has_distill() && !spec.distill().has_weight()) {
    const Verdict verdict =
        Judge(FrozenNetwork(*start.float_start, context.ranks.device()), start.info.classes_size(), context);
    if (is_leader) log::Info("The float weights get {:.0f} % of a sample of the training images wrong", verdict.error);
    spec.mutable_distill()->set_weight(verdict.knows_the_task ? kUsualDistillWeight : 0);
  }
  if (spec.distill().weight() == 0 && start.info.has_float_error()) start.float_start.reset();
  if (!spec.has_distill() || !is_leader) return;
  if (spec.distill().weight() > 0) {
    log::Info("Distilling from the float weights, with distill.weight {}", spec.distill().weight());
  } else {
    log::Info("Learning from the labels alone: distill.weight is 0");
  }
}

void LoadNamedTeacher(Start& start, const StartContext& context) {
  if (!context.job.has_teacher_path()) return;
  v1::ModelInfo& info = start.info;
  Pretrained source = ParseTeacher(ReadFile(context.job.teacher_path()), info.spec());
  v1::Graph graph = FitTeacher(source, start.Describe());
  FrozenNetwork teacher({.graph = std::move(graph), .tensors = std::move(source.tensors)}, context.ranks.device());
  if (source.info.has_preprocessing()) teacher.Renormalize(info.preprocessing(), source.info.preprocessing());

  v1::DistillSpec& distill = *info.mutable_spec()->mutable_distill();
  if (!distill.has_weight()) {
    const Verdict verdict = Judge(teacher, info.classes_size(), context);
    if (!verdict.knows_the_task) {
      throw InputError(
          "The teacher {} gets {:.0f} % of a sample of the training images wrong. Check its classes, data.mean and "
          "data.std, or set distill.weight to use it all the same.",
          source.name, verdict.error);
    }
    distill.set_weight(kUsualDistillWeight);
  }
  if (context.ranks.rank() == 0) log::Info("Distilling from {}, with distill.weight {}", source.name, distill.weight());
  start.named_teacher = std::move(teacher);
}

}  // namespace ttq
