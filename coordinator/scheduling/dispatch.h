#pragma once

#include <vector>

#include "coordinator/scheduling/fleet.h"
#include "coordinator/store/reader.h"

namespace ttq {

// Asks the scheduler, and returns the starts and pre-emptions, and the failures of trials whose parent will not
// succeed. Notes in the roster's lines why the rest wait. While `workers_may_return`, no trial moves to other hardware.
std::vector<TrialChange> PlanDispatch(Roster& roster, Fleet& fleet, StoreReader& store, int64_t unix_millis,
                                      bool workers_may_return);

}  // namespace ttq
