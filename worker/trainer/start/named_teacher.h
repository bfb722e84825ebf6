#pragma once

#include "ttq/v1/trainer.pb.h"
#include "worker/trainer/learn/feed.h"
#include "worker/trainer/learn/teacher.h"

namespace ttq {

// The model in distill.teacher, if the trial trains with one. Settles distill.weight in `info`. All ranks call it
// together. Throws InputError if it does not suit the trial.
std::optional<Teacher> LoadNamedTeacher(const v1::Job& job, v1::ModelInfo& info, const Feed& feed,
                                        const Collective& ranks);

}  // namespace ttq
