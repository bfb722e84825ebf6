#pragma once

#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>

#include "base/clock.h"
#include "coordinator/cluster/stall_watch.h"
#include "coordinator/cluster/submission.h"
#include "coordinator/scheduling/fleet.h"
#include "coordinator/search/standings_cache.h"
#include "coordinator/store/blob_store.h"
#include "coordinator/store/store.h"

namespace ttq {

// Brings together the store, the live trials and the attached workers. Thread-safe. It is the store's only writer. A
// change takes effect in memory only once it is stored. Users' calls return once that is synced too.
class Cluster {
 public:
  // One Attach call of a worker.
  struct Session {
    std::shared_ptr<AttachedWorker> worker;
  };

  // Ranks that the store has as running are given up unless their workers attach within `reattach_time`.
  Cluster(Store& store, const BlobStore& blobs, std::chrono::milliseconds reattach_time);

  // For users, in user_calls.cc.

  v1::SubmitResponse Submit(const v1::SubmitRequest& request);
  v1::AddTrialsResponse AddTrials(int64_t experiment, const v1::AddTrialsRequest& request);
  // Applies a transition such as Cancel to an experiment's trials or to one, and returns how many it changed.
  int64_t Change(Id id, const std::function<bool(TrialChange&)>& transition);
  // Change, with ResumeDespiteLosses.
  int64_t Resume(Id id);
  // Returns how many trials. Throws InputError if one is unfinished or another depends on it, and UnavailableError
  // while ranks are ending.
  int64_t Remove(Id id);
  // No blob is removed while the result lives.
  std::shared_ptr<void> KeepBlobs() const { return blob_keepers_; }
  // The stored result, with the reason why a trial waits, the time that it has left, or its flag.
  v1::Result ResultOf(const v1::TrialRecord& record);
  // The same for some trials of one experiment, each with its standing among all. Reads the others from `reader`,
  // without holding up the cluster.
  std::vector<v1::Result> ResultsOf(std::span<const v1::TrialRecord> records, StoreReader& reader);
  std::vector<v1::WorkerInfo> Workers();
  std::vector<Roster::Running> RunningTrials();
  int64_t WantedSlots();

  // For workers, in worker_calls.cc.

  // Call before a worker hears what any of these calls has returned. Workers can thus share the wait.
  void Sync() { store_.Sync(); }
  // Until Detach, `on_news` says when to call TakeOrders again. It is called under the lock. Throws UnavailableError
  // while another worker has the name.
  Session Attach(const v1::AttachRequest& request, const std::string& address, std::function<void()> on_news);
  // Returns the worker's orders if they have changed. Throws UnavailableError once the session is over.
  std::optional<v1::AttachResponse> TakeOrders(const Session& session);
  // The worker's ranks are lost, unless the cluster is closed, the worker has attached anew, or the coordinator has
  // just stalled. Then the worker has `reattach_time`.
  void Detach(const Session& session);
  void Leave(const v1::LeaveRequest& request);
  void ReportData(const v1::ReportDataRequest& request);
  v1::ReportRankResponse ReportRank(const v1::ReportRankRequest& request);

  // For the coordinator's own threads.

  // Returns early if Tick has something to do.
  void AwaitWork(std::chrono::milliseconds wait);
  // Schedules, and acts on what time has changed. Call several times a second.
  void Tick(int64_t unix_millis);
  // Call before each Tick, so that the coordinator's own stalls are not held against workers.
  void Beat(int64_t unix_millis) { stalls_.Beat(unix_millis); }
  // Clears away the blobs that nothing has come to name, as when a worker died after an upload.
  void SweepBlobs();
  // Ends the sessions and leaves their ranks running, for the next coordinator.
  void Close();

 private:
  // Workers that are up have attached to a new coordinator by then.
  static constexpr int64_t kRedialMillis = 5000;

  // Runs `work` under the lock, and returns its result once the store is synced.
  template <typename Work>
  auto Durably(const Work& work);
  void RemoveReleasedBlobs();

  // These expect the lock to be held.
  void Commit(std::vector<TrialChange> changes, const Receipt& receipt = {},
              Store::Urgency urgency = Store::Urgency::kUsual);
  void Save(std::span<const TrialChange> changes, const Receipt& receipt, Store::Urgency urgency);
  // On a full disk, in parts and from the reserve.
  void CommitAnyhow(std::vector<TrialChange> changes);
  void CommitReport(TrialChange change, int rank);
  void CheckSameData(TrialChange& change, const std::string& digest);
  void NoteNamed(const Files& files);
  void ContinueBudgets(std::vector<TrialChange>& changes);
  void GiveUpRanks(const std::function<bool(const v1::RankRecord&)>& is_lost, const std::string& message,
                   bool was_sudden = true);
  AttachedWorker& Attached(const std::string& name, const std::string& instance);
  void WantTick();
  // For work whose failure is not the caller's, and that a later tick makes up for.
  void Try(const std::function<void()>& work);
  void Dispatch(int64_t unix_millis = UnixMillis());

  Store& store_;
  const BlobStore& blobs_;
  std::mutex mutex_;
  Roster roster_;
  Fleet fleet_{roster_};
  StandingsCache standings_;
  std::set<std::string> released_blobs_;
  const std::shared_ptr<void> blob_keepers_ = std::make_shared<bool>();
  std::condition_variable tick_wanted_;
  bool wants_tick_ = true;
  int64_t started_at_;
  int64_t reattach_millis_;
  StallWatch stalls_;
  // When to look next for ranks whose workers are not attached.
  int64_t next_roll_call_;
  int64_t settled_at_;
  std::string last_problem_;
  // Why the last round of scheduling could not be stored, or "".
  std::string dispatch_problem_;
  bool closed_ = false;
};

}  // namespace ttq
