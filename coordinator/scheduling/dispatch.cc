#include "coordinator/scheduling/dispatch.h"

#include <algorithm>

#include "base/error.h"

namespace ttq {
namespace {

struct ReadyLine {
  const Roster::Kind* kind;
  Roster::Line* line;
  // The first that has not been started.
  std::set<int64_t>::const_iterator next;
};

// Why trials cannot start from this one, which is not live, or "" if they can.
std::string FaultOf(Id parent, StoreReader& store) {
  try {
    const v1::State state = store.GetTrial(parent).result().state();
    if (state == v1::STATE_SUCCEEDED) return "";
    return fmt::format("{}. Once that runs again, `ttq resume` queues this one too",
                       state == v1::STATE_FAILED ? "failed" : "was cancelled or stopped");
  } catch (const NotFoundError&) {
    return "was removed";
  }
}

// By their first trial.
std::vector<ReadyLine> ReadyLines(Roster& roster, StoreReader& store, std::vector<TrialChange>& failures) {
  std::vector<ReadyLine> lines;
  for (auto& [kind, line] : roster.lines()) {
    if (line.ready.empty()) continue;
    if (kind.parent && roster.HasLive(*kind.parent)) {
      line.reason = fmt::format("Waiting for {}, which it starts from.", kind.parent->ToString());
    } else if (const std::string fault = kind.parent ? FaultOf(*kind.parent, store) : ""; fault.empty()) {
      lines.push_back({.kind = &kind, .line = &line, .next = line.ready.begin()});
    } else {
      for (const int64_t trial : line.ready) {
        TrialChange& change =
            failures.emplace_back(ChangeOf(store.GetTrial({.experiment = kind.experiment, .trial = trial})));
        if (change.record.is_damaged()) continue;
        FailQueued(change, fmt::format("It starts from {}, which {}.", change.record.parent(), fault));
      }
    }
  }
  std::ranges::sort(lines, {}, [](const ReadyLine& ready) { return *ready.next; });
  return lines;
}

void Launch(TrialChange& change, const std::vector<Seat>& seats, const Fleet& fleet) {
  v1::AttemptRecord attempt;
  int threads = INT32_MAX;
  for (const Seat& seat : seats) {
    const v1::AttachRequest& hello = fleet.HelloOf(seat.worker);
    v1::RankRecord& rank = *attempt.add_ranks();
    rank.mutable_info()->set_rank(attempt.ranks_size() - 1);
    rank.mutable_info()->set_worker(seat.worker);
    rank.mutable_info()->set_slot(seat.slot);
    rank.set_worker_instance(hello.instance());
    rank.set_address(seat.address);
    threads = std::min(threads, hello.device() == v1::DEVICE_CUDA ? 0 : hello.threads_per_slot());
  }
  const v1::AttachRequest& first = fleet.HelloOf(seats[0].worker);
  // Only now is the device known. It is stored, so that a trial sums in one way from start to end.
  if (v1::ResourcesSpec& resources = *change.record.mutable_spec()->mutable_resources();
      resources.ranks() >= 3 && !resources.has_fixed_order()) {
    resources.set_fixed_order(first.device() != v1::DEVICE_CUDA);
  }
  StartAttempt(change, std::move(attempt), first.hardware(), threads);
}

}  // namespace

std::vector<TrialChange> PlanDispatch(Roster& roster, Fleet& fleet, StoreReader& store, int64_t unix_millis,
                                      bool workers_may_return) {
  std::vector<TrialChange> changes;
  std::vector<ReadyLine> lines = ReadyLines(roster, store, changes);
  const std::vector<const WorkerOffer*> offers = fleet.Offers(unix_millis);
  std::erase_if(lines, [&](const ReadyLine& ready) {
    const std::string& hardware = ready.kind->needs.hardware;
    if (!workers_may_return || hardware.empty() || std::ranges::count(offers, hardware, &WorkerOffer::hardware) > 0) {
      return false;
    }
    ready.line->reason = fmt::format("Waiting a moment for a worker with {}.", hardware);
    return true;
  });
  std::vector<Demand> demands;
  demands.reserve(lines.size());
  for (const auto& [kind, line, next] : lines) {
    demands.push_back({.experiment = kind->experiment,
                       .priority = kind->priority,
                       .needs = kind->needs,
                       .trials = std::ssize(line->ready),
                       .last_turn = roster.LastTurn(kind->experiment)});
  }

  if (demands.empty()) return changes;
  Decision decision = Schedule(offers, demands);
  for (size_t i = 0; i < lines.size(); ++i) lines[i].line->reason = std::move(decision.reasons[i]);
  for (const auto& [demand, seats] : decision.starts) {
    const Roster::Kind& kind = *lines[demand].kind;
    TrialChange& change =
        changes.emplace_back(ChangeOf(store.GetTrial({.experiment = kind.experiment, .trial = *lines[demand].next++})));
    if (change.record.is_damaged()) continue;
    if (kind.parent) {
      *change.record.mutable_parent_checkpoint() = store.GetTrial(*kind.parent).snapshots(0).checkpoint();
    }
    Launch(change, seats, fleet);
    roster.NoteTurn(kind.experiment);
  }
  for (const auto& [victim, experiment] : decision.preemptions) {
    Preempt(changes.emplace_back(ChangeOf(roster.running().at(victim).record)), experiment);
  }
  return changes;
}

}  // namespace ttq
