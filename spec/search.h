#pragma once

#include <functional>
#include <vector>

#include "spec/key.h"

// Which combinations of a sweep an experiment starts with. These throw KeyError.
namespace ttq {

constexpr int64_t kMaxTrials = 100'000;

struct Setting {
  const Key* key;
  Value value;
};

using Combination = std::vector<Setting>;

// Checks the sweep and the search, and returns the search with its defaults.
v1::SearchSpec SearchOf(const v1::Spec& experiment);

// Whether it decides on validation errors as they come in.
bool IsAdaptive(const v1::SearchSpec& search);

// At most so many trials, without baselines. `search` is that of SearchOf, as it is below.
int64_t CountTrials(const v1::Spec& experiment, const v1::SearchSpec& search);

// In a grid the last key changes fastest. `take` returns false for a repeat, in whose place another is drawn.
void ForEachCombination(const v1::Spec& experiment, const v1::SearchSpec& search,
                        const std::function<bool(const Combination&)>& take);

// What the budget chooses among, rising. It starts with the one at half their number.
std::vector<double> BudgetSparsities(const v1::Spec& experiment);

// The shares of a trial's steps at which ASHA compares it, rising.
std::vector<double> RungShares(const v1::SearchSpec& search);

}  // namespace ttq
