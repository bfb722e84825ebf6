#include "spec/search.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/random.h"
#include "base/sealed_file.h"
#include "spec/value.h"

namespace ttq {
namespace {

constexpr int kUsualDraws = 20;
// A draw may repeat an earlier one, and a sweep of short lists has few to give.
constexpr int64_t kTriesForADraw = 20;

Value Number(double number) {
  Value value;
  value.set_number_value(number);
  return value;
}

void CheckRange(const Key& key, const v1::Interval& range) {
  if (!IsNumber(key) || key.field().is_repeated()) {
    throw KeyError(key.name(), "sweep.{} is a range, but only a single number can have one. List its values.",
                   key.name());
  }
  if (key.name() == "quant.float_bits") {
    throw KeyError(key.name(), "sweep.{} is a range, but must be {}. List its values.", key.name(), Allowed(key));
  }
  CheckValue(key, Number(range.min()));
  CheckValue(key, Number(range.max()));
  if (range.min() >= range.max()) {
    throw KeyError(key.name(), "sweep.{}: min is {}, but must be below max, which is {}.", key.name(), range.min(),
                   range.max());
  }
  if (range.log() && range.min() <= 0) {
    throw KeyError(key.name(), "sweep.{}: min is {}, but a log range must start above 0.", key.name(), range.min());
  }
}

void CheckSweep(const v1::Spec& experiment) {
  std::vector<const Key*> earlier;
  for (const v1::SweepAxis& axis : experiment.sweep()) {
    const Key& key = Key::Find(axis.key());
    if (key.section() == "search") throw KeyError(key.name(), "{} cannot be swept.", key.name());
    for (const Key* other : earlier) {
      if (other == &key) throw KeyError(key.name(), "{} is swept twice.", key.name());
      if (key.Excludes(*other)) {
        throw KeyError(key.name(), "{} and {} are both swept, but a trial takes only one of them.", other->name(),
                       key.name());
      }
    }
    earlier.push_back(&key);
    if (axis.has_range()) {
      CheckRange(key, axis.range());
    } else if (axis.values().empty()) {
      throw KeyError(key.name(), "The sweep over {} has no values. List at least one.", key.name());
    }
    for (const Value& value : axis.values()) CheckValue(key, value);
  }
}

// More than kMaxTrials counts as one more.
int64_t GridSize(const v1::Spec& experiment) {
  int64_t size = 1;
  for (const v1::SweepAxis& axis : experiment.sweep()) {
    size = std::min(size * (axis.has_range() ? kMaxTrials + 1 : axis.values_size()), kMaxTrials + 1);
  }
  return size;
}

void CheckAxesSuit(const v1::Spec& experiment, const v1::SearchSpec& search) {
  for (const v1::SweepAxis& axis : experiment.sweep()) {
    if (search.method() == v1::SEARCHER_GRID && axis.has_range()) {
      throw KeyError(axis.key(), "sweep.{} is a range, but a grid needs a list. Or set search.method to random.",
                     axis.key());
    }
    if (search.method() == v1::SEARCHER_BUDGET && axis.key() != "quant.sparsity") {
      throw KeyError(axis.key(), "{} is swept, but the budget search varies only quant.sparsity.", axis.key());
    }
    if (search.seeds() > 1 && axis.key() == "train.seed") {
      throw KeyError("search.seeds", "search.seeds is {}, but train.seed is swept too. Keep one.", search.seeds());
    }
  }
  if (search.seeds() > 1 && IsAdaptive(search)) {
    throw KeyError("search.seeds", "search.seeds is {}, but only grid and random take several seeds.", search.seeds());
  }
}

Value Draw(const Key& key, const v1::SweepAxis& axis, Random random) {
  if (!axis.has_range()) return axis.values(static_cast<int>(random.Below(axis.values_size())));
  const v1::Interval& range = axis.range();
  const double end = range.max() + (IsInteger(key) ? 1 : 0);
  const double drawn = range.log() ? std::exp(std::lerp(std::log(range.min()), std::log(end), random.Uniform()))
                                   : std::lerp(range.min(), end, random.Uniform());
  // Four digits are enough to tell trials apart, and can be read in a table.
  const double rounded =
      IsInteger(key) ? std::floor(drawn) : std::strtod(fmt::format("{:.4g}", drawn).c_str(), nullptr);
  return Number(std::clamp(rounded, range.min(), range.max()));
}

}  // namespace

v1::SearchSpec SearchOf(const v1::Spec& experiment) {
  CheckSweep(experiment);
  v1::Spec holder;
  v1::SearchSpec& search = *holder.mutable_search() = experiment.search();
  for (const Key& key : Key::All()) {
    if (key.section() == "search" && !key.options().default_value().empty() && key.Get(holder).has_null_value()) {
      key.Set(holder, ParseScalar(key, key.options().default_value()));
    }
  }
  const bool has_range = std::ranges::any_of(experiment.sweep(), &v1::SweepAxis::has_range);
  if (!search.has_method()) search.set_method(has_range ? v1::SEARCHER_RANDOM : v1::SEARCHER_GRID);
  if (search.method() == v1::SEARCHER_GRID) {
    search.clear_trials();
  } else if (!search.has_trials() && (has_range || search.method() != v1::SEARCHER_ASHA)) {
    search.set_trials(kUsualDraws);
  }
  CheckAxesSuit(experiment, search);
  if (CountTrials(experiment, search) > kMaxTrials) {
    throw KeyError(experiment.sweep().empty() ? "search" : experiment.sweep().rbegin()->key(),
                   "The sweep has more than the limit of {} trials.", kMaxTrials);
  }
  return search;
}

bool IsAdaptive(const v1::SearchSpec& search) {
  return search.method() == v1::SEARCHER_ASHA || search.method() == v1::SEARCHER_BUDGET;
}

int64_t CountTrials(const v1::Spec& experiment, const v1::SearchSpec& search) {
  return std::min<int64_t>(GridSize(experiment), search.has_trials() ? search.trials() : INT32_MAX) * search.seeds();
}

void ForEachCombination(const v1::Spec& experiment, const v1::SearchSpec& search,
                        const std::function<bool(const Combination&)>& take) {
  if (search.method() == v1::SEARCHER_BUDGET) {
    const std::vector<double> sparsities = BudgetSparsities(experiment);
    take({{.key = &Key::Find("quant.sparsity"), .value = Number(sparsities[sparsities.size() / 2])}});
    return;
  }
  const auto& sweep = experiment.sweep();
  Combination combination;
  for (const v1::SweepAxis& axis : sweep) combination.push_back({.key = &Key::Find(axis.key())});
  if (const int64_t size = GridSize(experiment); !search.has_trials() || size <= search.trials()) {
    for (int64_t number = 0; number < size; ++number) {
      int64_t rest = number;
      for (int i = sweep.size(); i-- > 0; rest /= sweep[i].values_size()) {
        combination[i].value = sweep[i].values(static_cast<int>(rest % sweep[i].values_size()));
      }
      take(combination);
    }
    return;
  }
  for (int64_t draw = 0, taken = 0; taken < search.trials() && draw < (taken + 5) * kTriesForADraw; ++draw) {
    for (int i = 0; i < sweep.size(); ++i) {
      // By the key's name, so that sweeping one more key leaves the others' draws as they were.
      const Random random(Purpose::kSearch,
                          {static_cast<uint64_t>(search.seed()), static_cast<uint64_t>(draw), Crc32(sweep[i].key())});
      combination[i].value = Draw(*combination[i].key, sweep[i], random);
    }
    if (take(combination)) ++taken;
  }
}

std::vector<double> BudgetSparsities(const v1::Spec& experiment) {
  const v1::SweepAxis axis = experiment.sweep().empty() ? v1::SweepAxis() : experiment.sweep(0);
  std::set<double> sparsities;
  for (const Value& value : axis.values()) sparsities.insert(value.number_value());
  if (axis.has_range() || sparsities.empty()) {
    const double low = axis.range().min();
    const double high = axis.has_range() ? axis.range().max() : 0.99;
    sparsities = {low, high};
    for (int percent = 0; percent < 100; ++percent) sparsities.insert(std::clamp(percent / 100.0, low, high));
  }
  return {sparsities.begin(), sparsities.end()};
}

std::vector<double> RungShares(const v1::SearchSpec& search) {
  std::vector<double> shares;
  for (int left = search.rungs(); left > 0; --left) shares.push_back(std::pow(search.reduction(), -left));
  return shares;
}

}  // namespace ttq
