#pragma once

#include "cli/results_view.h"

namespace ttq {

// The swept keys but for train.seed, which trials must share to count as seeds of one setting.
std::string SettingOf(const v1::Result& result);

// Fills in the Pareto front and the statistics over seeds, for all of an experiment's results. A setting with several
// seeds is on the front, or not, by its means.
void AddStandings(Results& results);

}  // namespace ttq
