#pragma once

#include <optional>
#include <span>

#include "coordinator/lifecycle.h"

// What ASHA and the budget search decide. They look only at stored results, so a restart changes nothing for them.
namespace ttq {

// Whether the snapshot is at a rung where ASHA has yet to judge the trial.
bool ReachesRung(const v1::TrialRecord& record, const v1::Snapshot& snapshot);

// Records the trial's score, and stops it unless it is among the best of the `others` with a similar sparsity, or none
// of those is both as sparse and better.
void JudgeAtRung(TrialChange& change, const v1::Snapshot& snapshot, std::span<const RungScore> others);

// Sets within_budget for a trial of a budget search that has just ended with a result, and returns whether it did.
bool JudgeByBudget(TrialChange& change);

// Bisects the rising `sparsities`, given the experiment's results so far. Returns nothing once the search is over.
std::optional<double> NextSparsity(std::span<const double> sparsities, std::span<const v1::TrialRecord> trials);

// A queued trial like `earlier`.
v1::TrialRecord WithSparsity(const v1::TrialRecord& earlier, int64_t number, double sparsity);

}  // namespace ttq
