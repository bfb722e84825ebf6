#include "coordinator/scheduling/scheduler.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <set>
#include <tuple>

#include "base/text.h"
#include "coordinator/scheduling/placement.h"

namespace ttq {
namespace {

// Whatever is free or frees up there is for this gang.
void HoldBack(const Pool& pool, const Demand& demand) {
  for (Room* room : pool) {
    if (Seats(std::span(&room, 1), 1, When::kNow, 1) > 0) room->held_for = &demand;
    for (Place& place : room->places) place.Take(demand.needs.ranks);
  }
}

// Counts on slots that are free, or soon will be.
void Claim(const Pool& pool, int ranks) {
  int lacking = ranks;
  for (Room* room : pool) {
    for (const When when : {When::kNow, When::kSoon}) {
      for (auto place = room->places.rbegin(); place != room->places.rend() && lacking > 0; ++place) {
        if (place->FreeFor(ranks) != when) continue;
        place->Take(ranks);
        --lacking;
      }
    }
  }
}

// The trials to end for one seat, by the order in which trials are pre-empted: the latest of the lowest priority first.
// The last of them leads, since the seat is only free once that has gone too.
using Victims = std::set<std::tuple<int, int64_t, Id>, std::greater<>>;

// One entry for each seat that pre-empting could free for the demand.
std::vector<Victims> SeatsToWin(const Pool& pool, const Demand& demand) {
  const int ranks = demand.needs.ranks;
  const auto must_stay = [&](const Tenant* tenant) { return tenant == nullptr || tenant->priority >= demand.priority; };
  std::set<std::set<const Tenant*>> gpus;
  std::vector<Victims> seats;
  for (const Room* room : pool) {
    for (const Place& place : room->places) {
      if (place.FreeFor(ranks) != When::kLater) continue;
      const std::vector<const Tenant*> tenants = place.InTheWayOf(ranks);
      if (std::ranges::any_of(tenants, must_stay)) continue;
      // All slots of a GPU have the same tenants in a gang's way, and are one seat to it.
      if (ranks > 1 && !gpus.emplace(tenants.begin(), tenants.end()).second) continue;
      Victims& victims = seats.emplace_back();
      for (const Tenant* tenant : tenants) {
        victims.emplace(tenant->priority, -tenant->started_unix_millis, tenant->trial);
      }
    }
  }
  std::ranges::sort(seats);
  return seats;
}

class Round {
 public:
  Round(std::span<const WorkerOffer* const> workers, std::span<const Demand> demands)
      : demands_(demands), rooms_(RoomsOf(workers)) {
    decision_.reasons.resize(demands.size());
    for (const WorkerOffer* worker : workers) {
      for (const std::optional<Tenant>& tenant : worker->slots) {
        if (!tenant) continue;
        ++held_[tenant->trial.experiment];
        lowest_priority_ = std::min(lowest_priority_, tenant->priority);
      }
    }
  }

  Decision Decide() {
    std::map<int, Queues, std::greater<>> by_priority;
    for (size_t i = 0; i < demands_.size(); ++i) {
      by_priority[demands_[i].priority][demands_[i].experiment].push_back({.demand = i, .left = demands_[i].trials});
      last_turn_ = std::max(last_turn_, demands_[i].last_turn);
    }
    for (auto& [priority, queues] : by_priority) Share(queues);
    return std::move(decision_);
  }

 private:
  struct Waiting {
    size_t demand;
    int64_t left;
  };
  // By experiment.
  using Queues = std::map<int64_t, std::deque<Waiting>>;

  void Share(Queues& queues) {
    // Those that had room when this priority's turn came.
    std::set<size_t> had_room;
    std::set<std::tuple<int64_t, int64_t, int64_t>> turns;
    for (const auto& [experiment, queue] : queues) {
      turns.emplace(held_[experiment], demands_[queue.front().demand].last_turn, experiment);
      for (const Waiting& waiting : queue) {
        if (PoolWithRoom(demands_[waiting.demand].needs) != nullptr) had_room.insert(waiting.demand);
      }
    }
    std::vector<Waiting> just_missed;
    while (!turns.empty()) {
      auto [held, last_turn, experiment] = turns.extract(turns.begin()).value();
      std::deque<Waiting>& queue = queues.at(experiment);
      Waiting& next = queue.front();
      const Needs& needs = demands_[next.demand].needs;
      const bool started = TryToStart(next.demand);
      if (started) {
        held_[experiment] += needs.ranks;
        last_turn = ++last_turn_;
      } else if (had_room.contains(next.demand)) {
        // Holding back at once would let the others start only one gang each time that a large one ends.
        just_missed.push_back(next);
      } else {
        Wait(next);
      }
      if (!started || --next.left == 0) queue.pop_front();
      if (!queue.empty()) turns.emplace(held_[experiment], last_turn, experiment);
    }
    for (const Waiting& waiting : just_missed) Wait(waiting);
  }

  const std::vector<Pool>& Pools(const Needs& needs) {
    const auto [entry, is_new] = pools_.try_emplace(needs);
    if (is_new) entry->second = PoolsFor(rooms_, needs);
    return entry->second;
  }

  const Pool* PoolWithRoom(const Needs& needs) {
    const std::vector<Pool>& pools = Pools(needs);
    const auto found =
        std::ranges::find_if(pools, [&](const Pool& pool) { return Fits(pool, needs.ranks, When::kNow); });
    return found == pools.end() ? nullptr : &*found;
  }

  bool TryToStart(size_t demand) {
    const Needs& needs = demands_[demand].needs;
    const Pool* pool = PoolWithRoom(needs);
    if (pool != nullptr) decision_.starts.push_back({.demand = demand, .seats = TakeSeats(*pool, needs.ranks)});
    return pool != nullptr;
  }

  void Wait(const Waiting& waiting) {
    const Demand& demand = demands_[waiting.demand];
    const std::vector<Pool>& pools = Pools(demand.needs);
    std::string& reason = decision_.reasons[waiting.demand];
    if (pools.empty()) {
      reason = WhyNoPool(rooms_, demand.needs);
      return;
    }
    reason = fmt::format("Waiting for {}.", Count(demand.needs.ranks, "free slot"));
    if (demand.needs.ranks > 1 && SharesGpus(pools[0])) reason += " Each must have its GPU to itself.";
    const auto held = std::ranges::find_if(pools[0], [](const Room* room) { return room->held_for != nullptr; });
    if (held != pools[0].end()) {
      reason += fmt::format(" Those that are free are held for e{}, which needs {}.", (*held)->held_for->experiment,
                            (*held)->held_for->needs.ranks);
    }
    int64_t left = waiting.left;
    for (const Pool& pool : pools) {
      while (left > 0 && demand.priority > lowest_priority_ && MakeWay(pool, demand)) --left;
    }
    if (left < waiting.left) reason += " Trials of a lower priority are making way.";
    if (left > 0) HoldBack(pools[0], demand);
  }

  // Pre-empts what it must for one gang. If that would not be enough, nothing.
  bool MakeWay(const Pool& pool, const Demand& demand) {
    const int ranks = demand.needs.ranks;
    if (const int lacking = ranks - Seats(pool, ranks, When::kSoon, ranks); lacking > 0) {
      const std::vector<Victims> seats = SeatsToWin(pool, demand);
      if (std::ssize(seats) < lacking) return false;
      for (const Victims& victims : seats) {
        if (Fits(pool, ranks, When::kSoon)) break;
        for (const auto& [priority, age, victim] : victims) Preempt(victim, demand.experiment);
      }
    }
    Claim(pool, ranks);
    return true;
  }

  void Preempt(Id victim, int64_t experiment) {
    decision_.preemptions[victim] = experiment;
    for (Room& room : rooms_) {
      for (Place& place : room.places) {
        if (place.tenant != nullptr && place.tenant->trial == victim) place.Vacate();
      }
    }
  }

  std::span<const Demand> demands_;
  std::vector<Room> rooms_;
  std::map<Needs, std::vector<Pool>> pools_;
  // Slots by experiment.
  std::map<int64_t, int64_t> held_;
  int lowest_priority_ = INT32_MAX;
  int64_t last_turn_ = 0;
  Decision decision_;
};

}  // namespace

Decision Schedule(std::span<const WorkerOffer* const> workers, std::span<const Demand> demands) {
  return Round(workers, demands).Decide();
}

}  // namespace ttq
