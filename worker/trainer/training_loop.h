#pragma once

#include "worker/trainer/start/start.h"
#include "worker/trainer/worker_link.h"

namespace ttq {

// Trains in `type` from a start that has been through its passes, evaluates and makes snapshots as the schedule says.
// Returns false if a rank was asked to suspend. All ranks call it together.
bool RunTrainingLoop(WorkerLink& link, Start start, const DataIdentity& data, Feed& feed, const Collective& ranks,
                     at::ScalarType type);

}  // namespace ttq
