#include "coordinator/search/standings.h"

#include <cmath>
#include <limits>
#include <utility>

#include "coordinator/search/setting.h"

namespace ttq {

bool HasStanding(const v1::Result& result) {
  return result.state() == v1::STATE_SUCCEEDED && !result.pretrain() && result.has_error() &&
         std::isfinite(result.error()) && std::isfinite(result.sparsity());
}

void SetStandings(std::span<v1::Result> results) {
  Standings standings;
  for (int64_t index = 0; index < std::ssize(results); ++index) standings.Put(index, results[index]);
  for (v1::Result& result : results) standings.Fill(result);
}

void ClearStanding(v1::Result& result) {
  result.clear_pareto();
  result.clear_seeds();
  result.clear_error_mean();
  result.clear_error_std();
}

void Standings::Put(int64_t trial, const v1::Result& result) {
  Erase(trial);
  if (!HasStanding(result)) return;
  const auto [setting, is_new] = settings_.try_emplace(SettingOf(result));
  if (is_new) changed_.push_back(setting);
  NoteChange(setting);
  setting->second.seeds[trial] = {
      .error = result.error(), .sparsity = result.sparsity(), .is_ternary = result.method() != v1::METHOD_NONE};
  setting_of_[trial] = setting;
}

void Standings::Erase(int64_t trial) {
  const auto found = setting_of_.find(trial);
  if (found == setting_of_.end()) return;
  NoteChange(found->second);
  found->second->second.seeds.erase(trial);
  setting_of_.erase(found);
}

void Standings::Fill(v1::Result& result) {
  ClearStanding(result);
  if (!HasStanding(result)) return;
  Settle();
  const auto found = settings_.find(SettingOf(result));
  if (found == settings_.end()) return;
  const Summary summary = found->second.summary.value_or(Summary());
  if (summary.is_ternary) result.set_pareto(front_.contains({summary.sparsity, summary.error}));
  if (const size_t seeds = found->second.seeds.size(); seeds > 1) {
    result.set_seeds(static_cast<int>(seeds));
    result.set_error_mean(summary.error);
    result.set_error_std(summary.error_std);
  }
}

Standings::Summary Standings::Summarize(const std::map<int64_t, Seed>& seeds) {
  const auto count = static_cast<double>(seeds.size());
  double errors = 0;
  double sparsities = 0;
  for (const auto& [trial, seed] : seeds) {
    errors += seed.error;
    sparsities += seed.sparsity;
  }
  const double mean = errors / count;
  double squares = 0;
  for (const auto& [trial, seed] : seeds) squares += std::pow(seed.error - mean, 2);
  return {.error = mean,
          .error_std = seeds.size() > 1 ? std::sqrt(squares / (count - 1)) : 0,
          .sparsity = std::llround(1000 * sparsities / count),
          .is_ternary = seeds.begin()->second.is_ternary};
}

void Standings::NoteChange(Settings::iterator setting) {
  const std::optional<Summary> summary = std::exchange(setting->second.summary, std::nullopt);
  if (!summary) return;
  changed_.push_back(setting);
  if (!summary->is_ternary) return;
  std::multiset<double>& errors = errors_by_sparsity_[summary->sparsity];
  errors.erase(errors.find(summary->error));
  if (errors.empty()) errors_by_sparsity_.erase(summary->sparsity);
}

void Standings::Settle() {
  if (changed_.empty()) return;
  for (const Settings::iterator setting : std::exchange(changed_, {})) {
    if (setting->second.seeds.empty()) {
      settings_.erase(setting);
      continue;
    }
    const Summary& summary = setting->second.summary.emplace(Summarize(setting->second.seeds));
    if (summary.is_ternary) errors_by_sparsity_[summary.sparsity].insert(summary.error);
  }
  front_.clear();
  double lowest = std::numeric_limits<double>::infinity();
  for (const auto& [sparsity, errors] : errors_by_sparsity_) {
    if (*errors.begin() >= lowest) continue;
    lowest = *errors.begin();
    front_.emplace(sparsity, lowest);
  }
}

}  // namespace ttq
