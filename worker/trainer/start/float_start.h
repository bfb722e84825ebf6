#pragma once

#include "worker/trainer/learn/learner.h"
#include "worker/trainer/learn/leaving.h"
#include "worker/trainer/start/inputs.h"

// The float weights that a trial starts from: its teacher, and the error to compare with. All ranks call these
// together.
namespace ttq {

constexpr int64_t kImagesToJudge = 128;
constexpr double kUsualDistillWeight = 0.5;

// By the error on so many training images. Weights that were trained for another task would teach the wrong answers.
bool KnowsTheTask(double error, const v1::ModelInfo& info);

// Adds the teacher, and settles distill.weight in the checkpoint's settings, where a resumed trial finds it. Even with
// a weight of 0 the teacher stays until its error is known, so that the first step need not wait for that. With
// distill.teacher, it is only there to be measured and inherited.
void ChooseTeacher(Inputs& inputs, const Feed& feed, const Collective& ranks, bool plain_kernels);

// Sets the float errors of `info`, and returns those on the test set. If it throws Leaving, it has set none.
Learner::Errors MeasureFloatError(const Teacher& teacher, Feed& feed, const Leavable& leavable, const Collective& ranks,
                                  bool plain_kernels, v1::ModelInfo& info);

}  // namespace ttq
