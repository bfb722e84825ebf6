#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <span>

#include "coordinator/store/reader.h"

namespace ttq {

// Keeps the Standings of the experiments that were last asked about. An experiment is read from the store once, and
// after that only its trials that change. Thread-safe.
class StandingsCache {
 public:
  // Keeps at most so many trials, unless one experiment has more.
  explicit StandingsCache(int64_t most_trials = 400'000) : most_trials_(most_trials) {}

  // Call before a write that may give these trials a standing or take it away, and keep the result until the write is
  // over. Whoever sees the write in the store then sees it here too. An experiment's id stands for all its trials.
  [[nodiscard]] std::unique_lock<std::mutex> Invalidate(std::span<const Id> ids);

  // Gives some of the experiment's results their standings. They get none if damage hides the other trials.
  void Fill(StoreReader& store, int64_t experiment, std::span<v1::Result> results);

 private:
  struct Entry;

  std::shared_ptr<Entry> Use(int64_t experiment);
  std::set<int64_t> TakeChanged(Entry& entry);
  // Expects the lock to be held.
  void Evict();

  int64_t most_trials_;
  // Never held while the store is read.
  std::mutex mutex_;
  std::map<int64_t, std::shared_ptr<Entry>> entries_;
  int64_t uses_ = 0;
};

}  // namespace ttq
