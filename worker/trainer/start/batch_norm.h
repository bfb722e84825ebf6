#pragma once

#include "formats/checkpoint.h"
#include "worker/trainer/learn/feed.h"

// Readies a graph's batch norm for training.
namespace ttq {

// Gives folded batch norm statistics that are measured on training images, with a gain and a bias that keep its outputs
// as they were. All ranks call it together. Returns the number of nodes.
int RestoreBatchNorm(Checkpoint& start, Feed& feed, const Collective& ranks);

// Whether a batch is large enough for every batch norm to find a variance in it.
bool BatchSuitsBatchNorm(const v1::ModelInfo& info);
// Throws InputError if not.
void CheckBatchSuitsBatchNorm(const v1::ModelInfo& info);

}  // namespace ttq
