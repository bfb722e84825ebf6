#pragma once

#include "worker/trainer/start/start.h"

// The passes that ready the student's batch norm for training.
namespace ttq {

// Where the trial has a use for statistics, gives folded batch norm some that are measured on training images, with a
// gain and a bias that keep its outputs as they were.
void RestoreBatchNorm(Start& start, const StartContext& context);

// Throws InputError if the trial trains with a batch in which some batch norm could find no variance.
void CheckBatchSize(Start& start, const StartContext& context);

}  // namespace ttq
