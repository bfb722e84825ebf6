#pragma once

#include <span>
#include <string>
#include <vector>

#include "coordinator/scheduler.h"

// Where a gang could go, whoever's turn it is.
namespace ttq {

// A worker during one round of scheduling.
struct Room {
  const WorkerOffer* worker;
  // Equal for workers with the same address.
  int host;
  // Not yet given away or held back.
  std::vector<int> free;
  // The slots whose ranks are ending, and that no gang counts on yet.
  int coming = 0;
  // The gang that its free slots were held back for.
  const Demand* held_for = nullptr;
  // Whatever frees up here is for a gang that came first.
  bool is_reserved = false;

  int Free() const { return static_cast<int>(free.size()); }
  int Slots() const { return static_cast<int>(worker->slots.size()); }
  int FreeSoon() const { return Free() + coming; }
};

// Workers that could share a gang.
using Pool = std::vector<Room*>;

int Total(const Pool& pool, int (Room::*count)() const);

// Leaves out the workers that are leaving.
std::vector<Room> RoomsOf(std::span<const WorkerOffer* const> workers);

// Those that have the data and enough slots, free or not. GPUs come first.
std::vector<Pool> PoolsFor(std::vector<Room>& rooms, const Needs& needs);

// For needs that have no pool.
std::string WhyNoPool(std::vector<Room>& rooms, const Needs& needs);

// The pool must have so many free slots.
std::vector<Seat> TakeSeats(const Pool& pool, int ranks);

}  // namespace ttq
