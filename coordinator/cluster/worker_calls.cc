// The part of Cluster that serves workers.

#include <algorithm>

#include "base/clock.h"
#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "coordinator/cluster/cluster.h"
#include "coordinator/search/searchers.h"

namespace ttq {
namespace {

constexpr int kMaxSlots = 4096;

bool IsCurrent(const v1::TrialRecord& record, const v1::ReportRankRequest& report) {
  const int rank = report.id().rank();
  return record.attempts() == report.id().attempt() && rank >= 0 && rank < record.attempt().ranks_size() &&
         !record.attempt().ranks(rank).has_exit() &&
         record.attempt().ranks(rank).worker_instance() == report.instance();
}

}  // namespace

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

}  // namespace ttq
