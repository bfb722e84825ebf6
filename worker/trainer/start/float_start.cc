#include "worker/trainer/start/float_start.h"

#include <algorithm>

#include "base/log.h"

namespace ttq {
namespace {

Learner FloatLearner(const v1::ModelInfo& info, const StateDict& tensors, const Collective& ranks, bool plain_kernels) {
  v1::Spec spec = info.spec();
  spec.mutable_quant()->set_method(v1::METHOD_NONE);
  spec.mutable_train()->set_plain_kernels(plain_kernels);
  return {info.graph(), spec, Teacher::Recall(tensors), ranks, at::kFloat};
}

}  // namespace

bool KnowsTheTask(double error, const v1::ModelInfo& info) {
  const double guessing_error = 100 - (100.0 / info.classes_size());
  return error < guessing_error / 2;
}

void ChooseTeacher(Inputs& inputs, const Feed& feed, const Collective& ranks, bool plain_kernels) {
  v1::ModelInfo& info = inputs.start.info;
  StateDict& tensors = inputs.start.tensors;
  v1::Spec& spec = *info.mutable_spec();
  if (inputs.starts_in_float) Teacher::Remember(info.graph(), tensors);
  if (spec.distill().has_teacher()) return;
  const auto is_teachers = [](const auto& entry) { return Teacher::IsTeachers(entry.first); };
  if (std::ranges::none_of(tensors, is_teachers)) {
    if (spec.distill().weight() > 0) {
      log::Info("There is no distillation, since the start has no float weights for these classes");
    }
    if (spec.has_distill()) spec.mutable_distill()->set_weight(0);
  } else if (spec.has_distill() && !spec.distill().has_weight()) {
    const double error = FloatLearner(info, tensors, ranks, plain_kernels).Evaluate(feed.Sample(kImagesToJudge)).top1;
    if (ranks.rank() == 0) log::Info("The float weights get {:.0f} % of a sample of the training images wrong", error);
    spec.mutable_distill()->set_weight(KnowsTheTask(error, info) ? kUsualDistillWeight : 0);
  }
  if (spec.distill().weight() == 0 && info.has_float_error()) std::erase_if(tensors, is_teachers);
  if (!spec.has_distill() || ranks.rank() != 0) return;
  if (spec.distill().weight() > 0) {
    log::Info("Distilling from the float weights, with distill.weight {}", spec.distill().weight());
  } else {
    log::Info("Learning from the labels alone: distill.weight is 0");
  }
}

Learner::Errors MeasureFloatError(const Teacher& teacher, Feed& feed, const Leavable& leavable, const Collective& ranks,
                                  bool plain_kernels, v1::ModelInfo& info) {
  StateDict tensors;
  teacher.Save(tensors);
  const Learner learner = FloatLearner(info, tensors, ranks, plain_kernels);
  const Learner::Errors errors = learner.Evaluate(leavable(feed.Test()));
  if (feed.data().validation.size() > 0) {
    info.set_float_validation_error(learner.Evaluate(leavable(feed.Validation())).top1);
  }
  info.set_float_error(errors.top1);
  if (ranks.rank() == 0) log::Info("The float weights have a test error of {:.2f} %", errors.top1);
  return errors;
}

}  // namespace ttq
