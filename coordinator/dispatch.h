#pragma once

#include <vector>

#include "coordinator/fleet.h"
#include "coordinator/store.h"

namespace ttq {

// Asks the scheduler, and returns the starts and pre-emptions, and the failures of trials whose parent will not
// succeed. Notes in the roster's lines why the rest wait.
std::vector<TrialChange> PlanDispatch(Roster& roster, Fleet& fleet, Store& store, int64_t unix_millis);

}  // namespace ttq
