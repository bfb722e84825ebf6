#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "base/ids.h"
#include "base/shared_sync.h"
#include "coordinator/lifecycle.h"
#include "coordinator/store/sqlite.h"
#include "coordinator/store/state_folder.h"

namespace ttq {

template <typename Item>
struct Page {
  std::vector<Item> items;
  // The position of the last item: pass it as `after` for the next page.
  int64_t last = 0;
  bool has_more = false;
};

// What is stored with new trials.
struct Receipt {
  int64_t experiment = 0;
  // Set if the experiment is new.
  const v1::SubmitRequest* submission = nullptr;
  // Unless the key is empty, FindReply gives the reply for it.
  std::string key;
  std::string reply;
};

// A connection to the coordinator's database. Thread-safe. Reads of an unknown id throw NotFoundError. A trial whose
// record is damaged reads as a failed one that says so.
class Store {
 public:
  struct Removal {
    int64_t trials = 0;
    std::vector<std::string> released_blobs;
  };

  // On a full disk, an urgent write takes room from the reserve.
  enum class Urgency : uint8_t { kUsual, kUrgent };

  // Creates or migrates the database, and refuses one from a newer version.
  explicit Store(const fs::path& path, Reserve* reserve = nullptr);

  // These two return the blobs that the trials no longer use. Others may still need them.
  // Writes all or nothing.
  std::vector<std::string> Save(std::span<const TrialChange> changes, const Receipt& receipt = {},
                                Urgency urgency = Urgency::kUsual);
  // An experiment goes with its last trial. No id is used again. All or nothing too, unless the disk lacks room for
  // that.
  Removal Remove(Id id);
  // Gives the room of what was removed back to the disk.
  void Shrink();
  bool HasReserveToSpare() const { return reserve_ != nullptr && reserve_->Left() > Reserve::kBytes / 2; }
  // What was written survives this process. After this call, it also survives a power cut. Callers share the wait.
  void Sync() { commits_.Await(); }
  void CopyTo(const fs::path& path);
  const fs::path& path() const { return database_.path(); }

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
  Page<v1::MetricsRow> Metrics(Id trial, int64_t after);
  Page<v1::LogLine> Logs(Id trial, int64_t after);

 private:
  void SyncJournal() const;
  void Write(Urgency urgency, const std::function<void()>& work);
  // Copies the journal into the database, as far as the disk allows. `mode` is SQLite's.
  void FoldJournal(std::string_view mode);
  // Returns whether any of the trials is left.
  bool RemoveSome(Id id, Removal& removal);
  void WriteReceipt(const Receipt& receipt);
  void WriteHistory(const TrialChange& change);
  void WriteTrial(const v1::TrialRecord& record, std::vector<std::string>& released_blobs);
  void RequireExists(Id id);
  // The query's second column is a position, and its third a message, which `read` turns into an item.
  template <typename Read>
  auto ReadPage(const std::string& sql, Database::Arguments arguments, int64_t after, const Read& read);

  std::recursive_mutex mutex_;
  Database database_;
  Reserve* reserve_;
  // The database's size when the journal was last folded.
  int64_t folded_pages_ = 0;
  Descriptor journal_;
  SharedSync commits_{[this] { SyncJournal(); }};
};

}  // namespace ttq
