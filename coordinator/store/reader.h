#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "base/ids.h"
#include "coordinator/lifecycle.h"
#include "coordinator/store/sqlite.h"

namespace ttq {

template <typename Item>
struct Page {
  std::vector<Item> items;
  // The position of the last item: pass it as `after` for the next page.
  int64_t last = 0;
  bool has_more = false;
};

// The queries of a Store, for those who must not write. Thread-safe. Reads of an unknown id throw NotFoundError. A
// trial whose record is damaged reads as a failed one that says so.
class StoreReader {
 public:
  std::optional<std::string> FindReply(const std::string& key);
  int64_t NextExperiment();
  int64_t NextTrial(int64_t experiment);
  v1::Experiment GetExperiment(int64_t experiment);
  v1::SubmitRequest GetSubmission(int64_t experiment);
  v1::TrialRecord GetTrial(Id trial);
  v1::TrialCounts CountAllTrials();
  int64_t CountLogLines(Id trial);
  bool NeedsBlob(const std::string& sha256);
  // The first of the experiment's trials that is wanted, among those that run, are paused or have a result.
  std::optional<v1::TrialRecord> FindStarted(int64_t experiment,
                                             const std::function<bool(const v1::TrialRecord&)>& is_wanted);
  std::vector<v1::TrialRecord> Baselines(int64_t experiment);
  // Those that run, then the newest.
  std::map<int64_t, v1::Experiment> LastExperiments(int64_t count);
  // By id.
  std::vector<v1::Result> LastSuccesses(int64_t experiment, int64_t count);
  std::vector<RungScore> RungScores(int64_t experiment, int rung);

  void ForEachBlob(const std::function<void(const std::string& sha256)>& take);
  // Those that are not finished, or whose ranks may still run.
  void ForEachLiveTrial(const std::function<void(const v1::TrialRecord&)>& take);
  // Of an experiment, or just the one trial.
  void ForEachTrial(Id id, const std::function<void(const v1::TrialRecord&)>& take);

  Page<v1::Experiment> Experiments(int64_t after);
  Page<v1::TrialRecord> Trials(Id id, int64_t after);
  Page<v1::TrialRecord> Successes(int64_t experiment, int64_t after);
  Page<v1::MetricsRow> Metrics(Id trial, int64_t after);
  Page<v1::LogLine> Logs(Id trial, int64_t after);

 protected:
  explicit StoreReader(const fs::path& path) : database_(path) {}

  void RequireExists(Id id);

  std::recursive_mutex mutex_;
  Database database_;

 private:
  // The query's second column is a position, and its third a message, which `read` turns into an item.
  template <typename Read>
  auto ReadPage(const std::string& sql, Database::Arguments arguments, int64_t after, const Read& read);
};

}  // namespace ttq
