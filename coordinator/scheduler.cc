#include "coordinator/scheduler.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <set>
#include <tuple>

#include "base/text.h"
#include "coordinator/placement.h"

namespace ttq {
namespace {

void HoldBack(const Pool& pool, const Demand& demand) {
  for (Room* room : pool) {
    if (!room->free.empty()) room->held_for = &demand;
    room->free.clear();
    room->is_reserved = true;
  }
}

// Counts on slots that are free, or soon will be.
void Claim(const Pool& pool, int ranks) {
  for (Room* room : pool) {
    for (; ranks > 0 && room->FreeSoon() > 0; --ranks) {
      if (room->free.empty()) {
        --room->coming;
      } else {
        room->free.pop_back();
      }
    }
  }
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
    free_before_.clear();
    for (const Room& room : rooms_) free_before_.push_back(room.Free());
    std::set<std::tuple<int64_t, int64_t, int64_t>> turns;
    for (const auto& [experiment, queue] : queues) {
      turns.emplace(held_[experiment], demands_[queue.front().demand].last_turn, experiment);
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
      } else if (HadRoomBefore(needs)) {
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

  bool TryToStart(size_t demand) {
    const Needs& needs = demands_[demand].needs;
    return std::ranges::any_of(Pools(needs), [&](const Pool& pool) {
      if (Total(pool, &Room::Free) < needs.ranks) return false;
      decision_.starts.push_back({.demand = demand, .seats = TakeSeats(pool, needs.ranks)});
      return true;
    });
  }

  // When this priority's turn came.
  bool HadRoomBefore(const Needs& needs) {
    return std::ranges::any_of(Pools(needs), [&](const Pool& pool) {
      int free = 0;
      for (const Room* room : pool) free += free_before_[room - rooms_.data()];
      return free >= needs.ranks;
    });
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
    const auto held = std::ranges::find_if(pools[0], [](const Room* room) { return room->held_for != nullptr; });
    if (held != pools[0].end()) {
      reason += fmt::format(" Those that are free are held for e{}, which needs {}.", (*held)->held_for->experiment,
                            (*held)->held_for->needs.ranks);
    }
    int64_t left = waiting.left;
    for (Pool pool : pools) {
      std::erase_if(pool, [](const Room* room) { return room->is_reserved; });
      while (left > 0 && demand.priority > lowest_priority_ && MakeWay(pool, demand)) --left;
    }
    if (left < waiting.left) reason += " Trials of a lower priority are making way.";
    if (left > 0) HoldBack(pools[0], demand);
  }

  // Pre-empts what it must for one gang, the latest of the lowest priority first. If that would not be enough, nothing.
  bool MakeWay(const Pool& pool, const Demand& demand) {
    const int ranks = demand.needs.ranks;
    if (int lacking = ranks - Total(pool, &Room::FreeSoon); lacking > 0) {
      std::set<std::tuple<int, int64_t, Id>> victims;
      for (const Room* room : pool) {
        for (const std::optional<Tenant>& tenant : room->worker->slots) {
          if (!tenant || tenant->is_ending || tenant->priority >= demand.priority ||
              decision_.preemptions.contains(tenant->trial)) {
            continue;
          }
          victims.emplace(tenant->priority, -tenant->started_unix_millis, tenant->trial);
          --lacking;
        }
      }
      if (lacking > 0) return false;
      for (const auto& [priority, age, victim] : victims) {
        if (Total(pool, &Room::FreeSoon) >= ranks) break;
        Preempt(victim, demand.experiment);
      }
    }
    Claim(pool, ranks);
    return true;
  }

  void Preempt(Id victim, int64_t experiment) {
    decision_.preemptions[victim] = experiment;
    for (Room& room : rooms_) {
      for (const std::optional<Tenant>& tenant : room.worker->slots) {
        if (tenant && tenant->trial == victim) ++room.coming;
      }
    }
  }

  std::span<const Demand> demands_;
  std::vector<Room> rooms_;
  std::vector<int> free_before_;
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
