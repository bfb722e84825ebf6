#include "coordinator/cluster/cluster.h"

#include <algorithm>

#include "base/clock.h"
#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "coordinator/scheduling/dispatch.h"
#include "coordinator/search/searchers.h"

namespace ttq {
namespace {

constexpr int64_t kRollCallMillis = 1000;
// So many trials fit into one write from the reserve.
constexpr size_t kTrialsInAPart = 50;

}  // namespace

Cluster::Cluster(Store& store, const BlobStore& blobs, std::chrono::milliseconds reattach_time)
    : store_(store),
      blobs_(blobs),
      started_at_(UnixMillis()),
      reattach_millis_(reattach_time.count()),
      // A shorter stall lets no ping time out, here or at a worker.
      stalls_(std::min<int64_t>(reattach_millis_ / 2, 10'000)),
      next_roll_call_(started_at_ + reattach_millis_),
      settled_at_(std::min(next_roll_call_, UnixMillis() + kRedialMillis)) {
  std::vector<TrialChange> damaged;
  store_.ForEachLiveTrial([&](const v1::TrialRecord& record) {
    roster_.Put(record);
    if (!record.is_damaged()) return;
    log::Warning("{}", record.result().message());
    damaged.push_back(ChangeOf(record));
  });
  Try([&] { CommitAnyhow(std::move(damaged)); });
  blobs_.Reclaim([this](const std::string& blob) { return store_.NeedsBlob(blob); });
  Try([this] { Dispatch(); });
}

void Cluster::AwaitWork(std::chrono::milliseconds wait) {
  std::unique_lock lock(mutex_);
  tick_wanted_.wait_for(lock, wait, [this] { return wants_tick_; });
}

void Cluster::WantTick() {
  if (!std::exchange(wants_tick_, true)) tick_wanted_.notify_one();
}

void Cluster::Tick(int64_t unix_millis) {
  {
    const std::scoped_lock lock(mutex_);
    wants_tick_ = false;
    if (closed_) return;
    const int64_t stall_end = stalls_.LastStallEnd(UnixMillis());
    if (stall_end != 0) next_roll_call_ = std::max(next_roll_call_, stall_end + reattach_millis_);
    if (unix_millis >= next_roll_call_) {
      next_roll_call_ = unix_millis + kRollCallMillis;
      GiveUpRanks(
          [this](const v1::RankRecord& rank) {
            return fleet_.Find(rank.info().worker(), rank.worker_instance()) == nullptr;
          },
          "The worker did not come back.", /*was_sudden=*/false);
    }
    Try([&] { Dispatch(unix_millis); });
  }
  RemoveReleasedBlobs();
}

void Cluster::Close() {
  const std::scoped_lock lock(mutex_);
  closed_ = true;
  fleet_.RemoveAll();
  WantTick();
}

void Cluster::SweepBlobs() {
  for (const std::string& blob : blobs_.Settled()) {
    const std::scoped_lock lock(mutex_);
    if (closed_ || blob_keepers_.use_count() > 1) return;
    if (!released_blobs_.contains(blob) && !store_.NeedsBlob(blob)) blobs_.Retire(blob);
  }
}

// Only after a sync, or a power cut could bring back a record that names one.
void Cluster::RemoveReleasedBlobs() {
  std::unique_lock lock(mutex_);
  if (released_blobs_.empty() || blob_keepers_.use_count() > 1) return;
  const std::set<std::string> blobs = std::exchange(released_blobs_, {});
  lock.unlock();
  store_.Sync();
  for (const std::string& blob : blobs) {
    const std::scoped_lock one_at_a_time(mutex_);
    if (blob_keepers_.use_count() > 1) {
      released_blobs_.insert(blob);
    } else if (!released_blobs_.contains(blob)) {
      Try([&] {
        if (!store_.NeedsBlob(blob)) blobs_.Remove(blob);
      });
    }
  }
}

void Cluster::CommitAnyhow(std::vector<TrialChange> changes) {
  const uint64_t most_bytes = Reserve::kBytes + (uint64_t{16 << 10} * changes.size());
  const size_t part = FreeBytes(store_.path()) > most_bytes ? changes.size() : kTrialsInAPart;
  for (auto first = changes.begin(); first != changes.end();) {
    const auto end = std::ranges::next(first, static_cast<int64_t>(part), changes.end());
    Commit({std::move_iterator(first), std::move_iterator(end)}, {}, Store::Urgency::kUrgent);
    first = end;
  }
}

void Cluster::Commit(std::vector<TrialChange> changes, const Receipt& receipt, Store::Urgency urgency) {
  if (changes.empty()) return;
  ContinueBudgets(changes);
  Save(changes, receipt, urgency);
  for (TrialChange& change : changes) {
    const Id id = IdOf(change.record);
    const auto running = roster_.running().find(id);
    fleet_.Update(running == roster_.running().end() ? v1::TrialRecord::default_instance() : running->second.record,
                  change.record, change.unix_millis);
    roster_.Put(change.record);
    roster_.AddMetrics(id, std::move(change.metrics));
    if (!change.record.has_attempt()) WantTick();
    for (const v1::LogLine& line : change.logs) {
      if (line.attempt() == 0) log::Info("{}: {}", id.ToString(), line.text());
    }
  }
}

void Cluster::Save(std::span<const TrialChange> changes, const Receipt& receipt, Store::Urgency urgency) {
  std::vector<Id> successes;
  for (const TrialChange& change : changes) {
    const v1::TrialRecord& record = change.record;
    const bool may_have_succeeded_before = !record.snapshots().empty() && !roster_.HasLive(IdOf(record));
    if (record.result().state() == v1::STATE_SUCCEEDED || may_have_succeeded_before) successes.push_back(IdOf(record));
  }
  const std::unique_lock writing = standings_.Invalidate(successes);
  for (std::string& blob : store_.Save(changes, receipt, urgency)) released_blobs_.insert(std::move(blob));
}

// In the commit that ends a trial, so that the experiment never looks finished in between.
void Cluster::ContinueBudgets(std::vector<TrialChange>& changes) {
  for (size_t i = 0; i < changes.size(); ++i) {
    if (!JudgeByBudget(changes[i])) continue;
    const v1::TrialRecord ended = changes[i].record;
    const int64_t experiment = ended.experiment();
    std::vector<v1::TrialRecord> trials = {ended};
    store_.ForEachTrial({.experiment = experiment}, [&](const v1::TrialRecord& trial) { trials.push_back(trial); });
    if (const std::optional<double> next =
            NextSparsity(BudgetSparsities(store_.GetSubmission(experiment).spec()), trials)) {
      changes.push_back(ChangeOf(WithSparsity(ended, store_.NextTrial(experiment), *next)));
    }
  }
}

void Cluster::GiveUpRanks(const std::function<bool(const v1::RankRecord&)>& is_lost, const std::string& message,
                          bool was_sudden) {
  std::vector<TrialChange> changes;
  for (const auto& [id, running] : roster_.running()) {
    const auto is_newly_lost = [&](const v1::RankRecord& rank) { return !rank.has_exit() && is_lost(rank); };
    if (std::ranges::none_of(running.record.attempt().ranks(), is_newly_lost)) continue;
    // An earlier attempt may have died with its coordinator, as those of `ttq run` do.
    const bool worker_died = was_sudden && running.record.attempt().started_unix_millis() >= started_at_;
    LoseRanks(changes.emplace_back(ChangeOf(running.record)), is_lost, message, worker_died);
  }
  Try([&] { CommitAnyhow(std::move(changes)); });
}

void Cluster::Try(const std::function<void()>& work) {
  try {
    work();
  } catch (const DiskFullError& error) {
    // The trials' messages say it.
    if (std::exchange(last_problem_, error.what()) != error.what()) log::Info("Will try again. {}", error.what());
  } catch (const std::exception& error) {
    if (std::exchange(last_problem_, error.what()) != error.what()) log::Warning("Will try again. {}", error.what());
  }
}

void Cluster::Dispatch(int64_t unix_millis) {
  roster_.Advance(unix_millis);
  fleet_.WantData(roster_.WantedData());
  try {
    Commit(PlanDispatch(roster_, fleet_, store_, unix_millis, /*workers_may_return=*/unix_millis < settled_at_));
    dispatch_problem_.clear();
  } catch (const Error& error) {
    dispatch_problem_ = ValidUtf8(error.what());
    throw;
  }
}

}  // namespace ttq
