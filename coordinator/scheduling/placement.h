#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "coordinator/scheduling/scheduler.h"

// Where a gang could go, whoever's turn it is.
namespace ttq {

// Soon is once the ranks have ended that were told to.
enum class When : uint8_t { kNow, kSoon, kLater, kNever };

// A slot during one round of scheduling. Trials of one rank may share a GPU, but a rank of a gang has its GPU to
// itself.
struct Place {
  // When a trial of so many ranks could have it.
  When FreeFor(int ranks) const;
  // Gives it to a trial of so many ranks, or keeps it for one.
  void Take(int ranks);
  // Its tenant is told to end.
  void Vacate();
  // The tenants that would have to end first. Null stands for a trial that this round has given a slot to.
  std::vector<const Tenant*> InTheWayOf(int ranks) const;

  // Null once the slot is taken in this round.
  const Tenant* tenant = nullptr;
  When free = When::kNow;
  // Until then, a gang in this slot blocks the others of its GPU.
  When shareable = When::kNow;
  bool is_slice = false;
  // The slots of one GPU form a ring, even across workers.
  Place* sibling = nullptr;
};

// A worker during one round of scheduling.
struct Room {
  const WorkerOffer* worker;
  // Equal for workers with the same address.
  int host;
  // By slot.
  std::vector<Place> places;
  // The gang that its free slots were held back for.
  const Demand* held_for = nullptr;
};

// Workers that could share a gang.
using Pool = std::vector<Room*>;

// How many ranks of a trial with so many the rooms could seat by then. It stops counting at `enough`.
int Seats(std::span<Room* const> rooms, int ranks, When when, int enough = INT32_MAX);

inline bool Fits(const Pool& pool, int ranks, When when) { return Seats(pool, ranks, when, ranks) == ranks; }

// The rooms point into each other, so they must not be copied.
std::vector<Room> RoomsOf(std::span<const WorkerOffer* const> workers);

// Those that have the data and enough slots, free or not, and are not leaving. GPUs come first.
std::vector<Pool> PoolsFor(std::vector<Room>& rooms, const Needs& needs);

// For needs that have no pool.
std::string WhyNoPool(std::vector<Room>& rooms, const Needs& needs);

// Whether a gang could use fewer of its slots than single ranks could.
bool SharesGpus(const Pool& pool);

// So many ranks must fit into the pool now.
std::vector<Seat> TakeSeats(const Pool& pool, int ranks);

}  // namespace ttq
