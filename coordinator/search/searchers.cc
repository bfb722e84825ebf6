#include "coordinator/search/searchers.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace ttq {
namespace {

// Trials that ask for the same sparsity reach it within this.
constexpr double kSameSparsity = 0.001;
// A difference of two errors that is exactly the budget may round to just above it.
constexpr double kRounding = 1e-9;

}  // namespace

bool ReachesRung(const v1::TrialRecord& record, const v1::Snapshot& snapshot) {
  return record.search().method() == v1::SEARCHER_ASHA && snapshot.rung() > record.rung() &&
         snapshot.has_validation_error() && record.has_attempt() && record.result().state() != v1::STATE_CANCELLED &&
         record.result().state() != v1::STATE_STOPPED;
}

void JudgeAtRung(TrialChange& change, const v1::Snapshot& snapshot, std::span<const RungScore> others) {
  const v1::SearchSpec& search = change.record.search();
  const RungScore own{
      .rung = snapshot.rung(), .sparsity = snapshot.sparsity(), .validation_error = snapshot.validation_error()};
  change.record.set_rung(own.rung);
  change.scores.push_back(own);
  int similar = 1;
  int better = 0;
  bool is_on_front = true;
  for (const RungScore& other : others) {
    if (std::abs(other.sparsity - own.sparsity) > search.sparsity_band() + kSameSparsity) continue;
    ++similar;
    if (other.validation_error >= own.validation_error) continue;
    ++better;
    if (other.sparsity >= own.sparsity - kSameSparsity) is_on_front = false;
  }
  if (is_on_front || better < std::ceil(similar / search.reduction())) return;
  StopEarly(change, fmt::format("Stopped at rung {}, behind others of a similar sparsity.", own.rung));
  Note(change, fmt::format("Its validation error of {:.2f} % came in place {} of {}", own.validation_error, better + 1,
                           similar));
}

bool JudgeByBudget(TrialChange& change) {
  v1::TrialRecord& record = change.record;
  if (record.search().method() != v1::SEARCHER_BUDGET || record.result().has_within_budget() || IsLive(record)) {
    return false;
  }
  v1::Result& result = *record.mutable_result();
  if (record.outcome() == v1::OUTCOME_DIVERGED) {
    result.set_within_budget(false);
  } else if (result.state() == v1::STATE_SUCCEEDED && result.has_float_validation_error()) {
    result.set_within_budget(result.validation_error() - result.float_validation_error() <=
                             record.search().max_loss() + kRounding);
  } else if (result.state() == v1::STATE_SUCCEEDED) {
    result.set_message(
        "The budget search ends here: the start has no float weights for these classes to compare with.");
  }
  return result.has_within_budget();
}

std::optional<double> NextSparsity(std::span<const double> sparsities, std::span<const v1::TrialRecord> trials) {
  auto low = sparsities.begin();
  auto high = sparsities.end();
  int tried = 0;
  for (const v1::TrialRecord& trial : trials) {
    if (!trial.result().has_within_budget()) continue;
    if (++tried >= trial.search().trials()) return std::nullopt;
    const double sparsity = trial.spec().quant().sparsity();
    if (trial.result().within_budget()) {
      low = std::max(low, std::ranges::upper_bound(sparsities, sparsity));
    } else {
      high = std::min(high, std::ranges::lower_bound(sparsities, sparsity));
    }
  }
  if (low >= high) return std::nullopt;
  return low[(high - low) / 2];
}

v1::TrialRecord WithSparsity(const v1::TrialRecord& earlier, int64_t number, double sparsity) {
  v1::TrialRecord record;
  record.set_experiment(earlier.experiment());
  record.set_number(number);
  *record.mutable_spec() = earlier.spec();
  record.mutable_spec()->mutable_quant()->set_sparsity(sparsity);
  *record.mutable_search() = earlier.search();
  if (earlier.has_init_weights()) *record.mutable_init_weights() = earlier.init_weights();
  if (earlier.has_teacher()) *record.mutable_teacher() = earlier.teacher();
  if (earlier.has_parent()) {
    record.set_parent(earlier.parent());
    *record.mutable_parent_checkpoint() = earlier.parent_checkpoint();
  }
  v1::Result& result = *record.mutable_result();
  result.set_trial(IdOf(record).ToString());
  result.set_state(v1::STATE_QUEUED);
  result.set_method(earlier.result().method());
  (*result.mutable_params()->mutable_fields())["quant.sparsity"].set_number_value(sparsity);
  return record;
}

}  // namespace ttq
