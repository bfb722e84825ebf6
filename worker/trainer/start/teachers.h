#pragma once

#include "worker/trainer/start/start.h"

// The passes that decide whom the student learns from. They settle distill.weight in the start's settings, where a
// resumed trial finds it.
namespace ttq {

// Copies a student that is trained in float, before quantizing changes it. Any other keeps its origin's float start.
void KeepFloatStart(Start& start, const StartContext& context);

// Lets the float start teach if it knows the task. Even with a weight of 0 it stays until its error is known, so that
// the first step need not wait for that. With distill.teacher, it is only there to be measured and inherited.
void ChooseFloatTeacher(Start& start, const StartContext& context);

// Reads the model in distill.teacher, if there is one. Throws InputError if it does not suit the trial.
void LoadNamedTeacher(Start& start, const StartContext& context);

}  // namespace ttq
