#include "coordinator/cluster.h"

#include <algorithm>

#include "base/clock.h"
#include "base/error.h"
#include "base/known_keys.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "coordinator/cautions.h"
#include "coordinator/scheduling/dispatch.h"
#include "coordinator/search/searchers.h"
#include "coordinator/submission.h"

namespace ttq {
namespace {

constexpr int kMaxSlots = 4096;
constexpr int64_t kRollCallMillis = 1000;
// Workers that are up have attached to a new coordinator by then.
constexpr int64_t kRedialMillis = 5000;
// So many trials fit into one write from the reserve.
constexpr size_t kTrialsInAPart = 50;

// Keeps the keys of different calls apart. Empty stays empty.
std::string ScopedKey(std::string_view scope, const std::string& key) {
  return key.empty() ? "" : fmt::format("{}/{}", scope, key);
}

bool IsCurrent(const v1::TrialRecord& record, const v1::ReportRankRequest& report) {
  const int rank = report.id().rank();
  return record.attempts() == report.id().attempt() && rank >= 0 && rank < record.attempt().ranks_size() &&
         !record.attempt().ranks(rank).has_exit() &&
         record.attempt().ranks(rank).worker_instance() == report.instance();
}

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

template <typename Work>
auto Cluster::Durably(const Work& work) {
  std::unique_lock lock(mutex_);
  auto result = work();  // NOLINT(misc-const-correctness): it is moved out.
  lock.unlock();
  store_.Sync();
  return result;
}

v1::SubmitResponse Cluster::Submit(const v1::SubmitRequest& request) {
  if (HasUnknownKeys(request.spec())) {
    throw InputError("The experiment has a key or a choice that this coordinator is too old to know. Upgrade it.");
  }
  std::vector<PlannedTrial> plan = PlanTrials(request.spec());
  return Durably([&] {
    Receipt receipt{.experiment = store_.NextExperiment(),
                    .submission = &request,
                    .key = ScopedKey("submit", request.request_key())};
    const std::optional<std::string> earlier = store_.FindReply(receipt.key);
    receipt.reply = earlier.value_or(std::to_string(receipt.experiment));
    if (!earlier) {
      const int64_t count = std::ssize(plan);
      Commit(NewTrials(receipt.experiment, std::move(plan), SearchOf(request.spec()), request.files(), store_, blobs_),
             receipt);
      log::Info("e{}: {} submitted with {}", receipt.experiment, request.spec().name(), Count(count, "trial"));
      Try([this] { Dispatch(); });
    }
    NoteNamed(request.files());
    v1::SubmitResponse response;
    response.set_existed(earlier.has_value());
    *response.mutable_experiment() = store_.GetExperiment(std::stoll(receipt.reply));
    return response;
  });
}

v1::AddTrialsResponse Cluster::AddTrials(int64_t experiment, const v1::AddTrialsRequest& request) {
  if (request.params().empty() || request.params_size() > kMaxTrials) {
    throw InputError("Add 1 to {} trials.", kMaxTrials);
  }
  v1::SubmitRequest submission = store_.GetSubmission(experiment);
  for (const auto& [name, blob] : request.files()) (*submission.mutable_files())[name] = blob;
  v1::SearchSpec search = SearchOf(submission.spec());
  // Its bisection must not take other trials for its own.
  if (search.method() == v1::SEARCHER_BUDGET) search.Clear();
  std::vector<PlannedTrial> plan =
      PlanMoreTrials(submission.spec(), std::vector(request.params().begin(), request.params().end()));
  return Durably([&] {
    v1::AddTrialsResponse response;
    Receipt receipt{.experiment = experiment, .key = ScopedKey(std::to_string(experiment), request.request_key())};
    if (const std::optional<std::string> earlier = store_.FindReply(receipt.key);
        earlier && response.ParseFromString(*earlier)) {
      return response;
    }
    if (store_.GetExperiment(experiment).trials().total() + request.params_size() > kMaxTrials) {
      throw InputError("e{} would have more than the limit of {} trials.", experiment, kMaxTrials);
    }
    std::vector<TrialChange> changes =
        NewTrials(experiment, std::move(plan), search, submission.files(), store_, blobs_);
    for (const TrialChange& change : changes) {
      if (!change.record.result().pretrain()) response.add_trials(change.record.result().trial());
    }
    receipt.reply = response.SerializeAsString();
    Commit(std::move(changes), receipt);
    NoteNamed(request.files());
    Try([this] { Dispatch(); });
    return response;
  });
}

void Cluster::NoteNamed(const Files& files) {
  for (const auto& [name, blob] : files) {
    if (!IsSha256(blob.sha256())) continue;
    blobs_.NoteNamed(blob.sha256(), /*all=*/false);
    // It stays if a trial needs it.
    released_blobs_.insert(blob.sha256());
  }
}

int64_t Cluster::Resume(Id id) {
  // Reading all of an experiment's files would take too long, so there only a download finds damage.
  if (const v1::TrialRecord trial = id.IsTrial() ? store_.GetTrial(id) : v1::TrialRecord();
      !trial.snapshots().empty()) {
    for (const v1::Blob& blob : {trial.snapshots(0).model(), trial.snapshots(0).checkpoint()}) {
      try {
        blobs_.Read(blob.sha256(), [](std::string_view /*chunk*/) {});
      } catch (const InputError& error) {
        log::Info("{}: {}", id.ToString(), error.what());
      }
    }
  }
  return Change(id, [&](TrialChange& change) {
    const auto is_lost = [this](const v1::Blob& blob) { return blobs_.IsLost(blob.sha256()); };
    if (!ResumeDespiteLosses(change, id.IsTrial(), is_lost)) return false;
    RelinkUploads(change.record, store_, blobs_);
    return true;
  });
}

int64_t Cluster::Change(Id id, const std::function<bool(TrialChange&)>& transition) {
  return Durably([&] {
    std::vector<TrialChange> changes;
    store_.ForEachTrial(id, [&](const v1::TrialRecord& record) {
      if (TrialChange change = ChangeOf(record); transition(change)) changes.push_back(std::move(change));
    });
    const int64_t count = std::ssize(changes);
    CommitAnyhow(std::move(changes));
    Try([this] { Dispatch(); });
    return count;
  });
}

int64_t Cluster::Remove(Id id) {
  const int64_t count = Durably([&] {
    if (roster_.HasLive(id)) {
      if (!IsUnfinished(id.IsTrial() ? store_.GetTrial(id).result().state()
                                     : store_.GetExperiment(id.experiment).state())) {
        throw UnavailableError("The last ranks of {} are still ending.", id.ToString());
      }
      throw InputError("{0} has not ended. Wait for it, or run `ttq cancel {0}` first.", id.ToString());
    }
    if (id.IsTrial() && store_.GetTrial(id).has_search() && roster_.HasLive({.experiment = id.experiment})) {
      throw InputError("The search of e{} still decides by {}.", id.experiment, id.ToString());
    }
    for (const auto& [kind, line] : roster_.lines()) {
      if (!kind.parent || kind.parent->experiment != id.experiment || (id.IsTrial() && *kind.parent != id)) continue;
      throw InputError("A trial of e{} has yet to start from {}.", kind.experiment, kind.parent->ToString());
    }
    const Store::Removal removal = store_.Remove(id);
    released_blobs_.insert(removal.released_blobs.begin(), removal.released_blobs.end());
    log::Info("{}: removed", id.ToString());
    return removal.trials;
  });
  RemoveReleasedBlobs();
  try {
    store_.Shrink();
  } catch (const Error& error) {
    log::Info("The database keeps its size for now, and will use that room again. {}", error.what());
  }
  return count;
}

void Cluster::SweepBlobs() {
  for (const std::string& blob : blobs_.Settled()) {
    const std::scoped_lock lock(mutex_);
    if (closed_ || blob_keepers_.use_count() > 1) return;
    if (!released_blobs_.contains(blob) && !store_.NeedsBlob(blob)) blobs_.Retire(blob);
  }
}

v1::Result Cluster::ResultOf(const v1::TrialRecord& record) {
  v1::Result result = record.result();
  AddTimes(record, result);
  if (result.state() == v1::STATE_RUNNING && record.timed_steps() > 0) {
    const auto steps_left = static_cast<double>(result.total_steps() - result.step());
    result.set_seconds_left(steps_left * record.timed_seconds() / static_cast<double>(record.timed_steps()));
  }
  if (const std::optional<std::string> flag = FlagOf(result)) result.set_flag(*flag);
  if (result.state() != v1::STATE_QUEUED && result.state() != v1::STATE_RUNNING) return result;
  if (const std::string why = blobs_.WhyFull(); !why.empty()) {
    result.set_message(fmt::format("{}: no checkpoint is stored, and no trial ends. {}", kWaitingForRoom, why));
    return result;
  }
  if (result.state() != v1::STATE_QUEUED) return result;
  const std::scoped_lock lock(mutex_);
  if (!dispatch_problem_.empty()) {
    result.set_message("No trial can be started. " + dispatch_problem_);
    return result;
  }
  result.set_message(std::string(Trim(roster_.ReasonFor(IdOf(record)) + " " + result.message())));
  return result;
}

std::vector<v1::WorkerInfo> Cluster::Workers() {
  const std::scoped_lock lock(mutex_);
  return fleet_.Describe();
}

std::vector<Roster::Running> Cluster::RunningTrials() {
  const std::scoped_lock lock(mutex_);
  std::vector<Roster::Running> trials;
  trials.reserve(roster_.running().size());
  for (const auto& [id, running] : roster_.running()) trials.push_back(running);
  return trials;
}

int64_t Cluster::WantedSlots() {
  const std::scoped_lock lock(mutex_);
  return roster_.WantedSlots();
}

Cluster::Session Cluster::Attach(const v1::AttachRequest& request, const std::string& address,
                                 std::function<void()> on_news) {
  if (request.name().empty() || request.instance().empty() || request.slots() < 1 || request.slots() > kMaxSlots) {
    throw InputError("A worker needs a name, an instance and 1 to {} slots.", kMaxSlots);
  }
  if (!request.gpus().empty() && request.gpus_size() != request.slots()) {
    throw InputError("A worker with {} names {}.", Count(request.slots(), "slot"), Count(request.gpus_size(), "GPU"));
  }
  const std::scoped_lock lock(mutex_);
  if (closed_) throw UnavailableError("The coordinator is stopping.");
  Session session{.worker = fleet_.Add(request, address)};
  session.worker->on_news = std::move(on_news);
  log::Info("The worker {} at {} offers {}", request.name(), address, Count(request.slots(), "slot"));
  GiveUpRanks(
      [&](const v1::RankRecord& rank) {
        return rank.info().worker() == request.name() && rank.worker_instance() != request.instance();
      },
      "The worker was restarted.");
  WantTick();
  return session;
}

std::optional<v1::AttachResponse> Cluster::TakeOrders(const Session& session) {
  const std::scoped_lock lock(mutex_);
  if (session.worker->is_over) throw UnavailableError("The coordinator ended the connection.");
  if (!std::exchange(session.worker->has_new_orders, false)) return std::nullopt;
  return fleet_.OrdersFor(*session.worker);
}

void Cluster::Detach(const Session& session) {
  const std::scoped_lock lock(mutex_);
  if (session.worker->is_over) return;
  const std::string& name = session.worker->hello.name();
  log::Info("The worker {} is gone", name);
  fleet_.Remove(*session.worker);
  // After a stall, Tick's roll call decides.
  if (const int64_t now = UnixMillis(); now > stalls_.LastStallEnd(now) + kRedialMillis) {
    GiveUpRanks([&](const v1::RankRecord& rank) { return rank.info().worker() == name; },
                "The worker left or was lost.",
                /*was_sudden=*/!session.worker->offer.is_leaving);
  }
  WantTick();
}

AttachedWorker& Cluster::Attached(const std::string& name, const std::string& instance) {
  AttachedWorker* worker = fleet_.Find(name, instance);
  if (worker == nullptr) throw UnavailableError("The worker is not attached.");
  return *worker;
}

void Cluster::Leave(const v1::LeaveRequest& request) {
  const std::scoped_lock lock(mutex_);
  Attached(request.name(), request.instance()).offer.is_leaving = true;
  log::Info("The worker {} is leaving", request.name());
}

void Cluster::ReportData(const v1::ReportDataRequest& request) {
  const std::scoped_lock lock(mutex_);
  std::map<DataKey, std::string>& data = Attached(request.name(), request.instance()).offer.data;
  data.clear();
  for (const v1::DataStatus& status : request.data()) {
    const v1::DataLocation& location = status.location();
    data[{.path = location.path(), .base_dir = location.base_dir(), .validation_path = location.validation_path()}] =
        status.problem();
  }
  WantTick();
}

v1::ReportRankResponse Cluster::ReportRank(const v1::ReportRankRequest& request) {
  const std::scoped_lock lock(mutex_);
  v1::ReportRankResponse response;
  const auto found = roster_.running().find(Id::Parse(request.id().trial()).value_or(Id()));
  response.set_stale(found == roster_.running().end() || !IsCurrent(found->second.record, request));
  const int rank = request.id().rank();
  if (response.stale() || request.sequence() <= found->second.record.attempt().ranks(rank).sequence()) return response;
  TrialChange change = ChangeOf(found->second.record);
  change.record.mutable_attempt()->mutable_ranks(rank)->set_sequence(request.sequence());
  std::set<std::string> offered;
  for (const v1::RankEvent& event : request.events()) {
    const v1::Snapshot& snapshot = event.snapshot();
    if (event.has_snapshot()) {
      blobs_.Find(snapshot.checkpoint().sha256());
      blobs_.Find(snapshot.model().sha256());
      offered.insert({snapshot.checkpoint().sha256(), snapshot.model().sha256()});
    }
    CheckSameData(change, event.plan().data_digest());
    ApplyEvent(change, rank, event);
    if (ReachesRung(change.record, snapshot)) {
      JudgeAtRung(change, snapshot, store_.RungScores(change.record.experiment(), snapshot.rung()));
    }
  }
  const std::set<std::string> used = BlobsOf(change.record);
  CommitReport(std::move(change), rank);
  for (const std::string& blob : offered) {
    blobs_.NoteNamed(blob, /*all=*/true);
    // A later event may have replaced it before it was ever stored as used.
    if (!used.contains(blob)) released_blobs_.insert(blob);
  }
  return response;
}

// Errors on different data must not meet in one ranking. Those that have started agree, so the first of them decides.
void Cluster::CheckSameData(TrialChange& change, const std::string& digest) {
  const v1::TrialRecord& record = change.record;
  if (digest.empty() || record.result().state() != v1::STATE_RUNNING || !record.has_attempt()) return;
  const v1::DataSpec& data = record.spec().data();
  const std::optional<v1::TrialRecord> first =
      store_.FindStarted(record.experiment(), [&](const v1::TrialRecord& other) {
        return other.number() != record.number() && other.result().has_data_digest() &&
               other.spec().data().path() == data.path() &&
               other.spec().data().validation_path() == data.validation_path();
      });
  if (!first || first->result().data_digest() == digest) return;
  FailRunning(change, fmt::format("The data at {} has changed since {} read it, or differs between workers, so their "
                                  "errors could not be compared. Put it back and run `ttq resume e{}`, or submit the "
                                  "experiment again.",
                                  data.path(), first->result().trial(), record.experiment()));
}

void Cluster::CommitReport(TrialChange change, int rank) {
  const v1::AttemptRecord& attempt = roster_.running().at(IdOf(change.record)).record.attempt();
  const AttachedWorker* worker =
      fleet_.Find(attempt.ranks(rank).info().worker(), attempt.ranks(rank).worker_instance());
  std::vector<TrialChange> changes;
  changes.push_back(std::move(change));
  if (!attempt.stopping() && attempt.suspension().empty() && (worker == nullptr || !worker->offer.is_leaving)) {
    Commit(std::move(changes));
    return;
  }
  // The rank's exit waits behind this report, and `ttq rm` for that. Without room there is no checkpoint either, so
  // these steps will be taken again.
  if (!store_.HasReserveToSpare() && FreeBytes(store_.path()) < Reserve::kBytes) changes[0].metrics.clear();
  CommitAnyhow(std::move(changes));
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
  for (std::string& blob : store_.Save(changes, receipt, urgency)) released_blobs_.insert(std::move(blob));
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
