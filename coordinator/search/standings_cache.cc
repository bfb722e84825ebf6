#include "coordinator/search/standings_cache.h"

#include <algorithm>
#include <utility>

#include "coordinator/search/standings.h"

namespace ttq {
namespace {

constexpr size_t kMostExperiments = 256;

std::unique_ptr<Standings> ReadAll(StoreReader& store, int64_t experiment) {
  auto standings = std::make_unique<Standings>();
  for (Page<v1::TrialRecord> page{.has_more = true}; page.has_more;) {
    page = store.Successes(experiment, page.last);
    for (const v1::TrialRecord& record : page.items) standings->Put(record.number(), record.result());
  }
  return standings;
}

void ReadAgain(StoreReader& store, Id trial, Standings& standings) {
  try {
    standings.Put(trial.trial, store.GetTrial(trial).result());
  } catch (const NotFoundError&) {
    standings.Erase(trial.trial);
  }
}

}  // namespace

struct StandingsCache::Entry {
  // Those who ask about one experiment take turns, and hold up nobody else.
  std::mutex turn;
  // Null until it has been read.
  std::unique_ptr<Standings> standings;

  // These are under the cache's lock.
  std::set<int64_t> changed;
  int64_t trials = 0;
  int64_t last_use = 0;
};

std::unique_lock<std::mutex> StandingsCache::Invalidate(std::span<const Id> ids) {
  if (ids.empty()) return {};
  std::unique_lock lock(mutex_);
  for (const Id id : ids) {
    if (!id.IsTrial()) {
      entries_.erase(id.experiment);
    } else if (const auto found = entries_.find(id.experiment); found != entries_.end()) {
      found->second->changed.insert(id.trial);
    }
  }
  Evict();
  return lock;
}

void StandingsCache::Fill(StoreReader& store, int64_t experiment, std::span<v1::Result> results) {
  if (std::ranges::none_of(results, HasStanding)) return;
  const std::shared_ptr<Entry> entry = Use(experiment);
  const std::scoped_lock turn(entry->turn);
  const std::set<int64_t> changed = TakeChanged(*entry);
  // Taken out, so that a read that fails leaves nothing outdated behind.
  std::unique_ptr<Standings> standings = std::move(entry->standings);
  try {
    if (standings == nullptr) {
      standings = ReadAll(store, experiment);
    } else {
      for (const int64_t trial : changed) ReadAgain(store, {.experiment = experiment, .trial = trial}, *standings);
    }
  } catch (const DamagedError&) {
    return;
  }
  for (v1::Result& result : results) standings->Fill(result);
  const std::scoped_lock lock(mutex_);
  entry->trials = standings->size();
  entry->standings = std::move(standings);
  Evict();
}

std::shared_ptr<StandingsCache::Entry> StandingsCache::Use(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<Entry>& entry = entries_[experiment];
  if (entry == nullptr) entry = std::make_shared<Entry>();
  entry->last_use = ++uses_;
  return entry;
}

std::set<int64_t> StandingsCache::TakeChanged(Entry& entry) {
  const std::scoped_lock lock(mutex_);
  return std::exchange(entry.changed, {});
}

void StandingsCache::Evict() {
  const auto trials_of = [](const Entry& entry) { return entry.trials + std::ssize(entry.changed); };
  int64_t trials = 0;
  for (const auto& [experiment, entry] : entries_) trials += trials_of(*entry);
  while (entries_.size() > 1 && (trials > most_trials_ || entries_.size() > kMostExperiments)) {
    const auto oldest = std::ranges::min_element(entries_, {}, [](const auto& it) { return it.second->last_use; });
    trials -= trials_of(*oldest->second);
    entries_.erase(oldest);
  }
}

}  // namespace ttq
