#include "coordinator/scheduling/placement.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>
#include <unordered_map>
#include <unordered_set>

#include "base/text.h"
#include "rpc/address.h"

namespace ttq {
namespace {

bool HasDevice(const WorkerOffer& worker, const Needs& needs) {
  return needs.device == v1::DEVICE_UNSPECIFIED || needs.device == worker.device;
}

// Null if it knows them all.
const std::string* UnknownKey(const WorkerOffer& worker, const Needs& needs) {
  const auto key =
      std::ranges::find_if(needs.later_keys, [&](const std::string& it) { return !worker.knows.contains(it); });
  return key == needs.later_keys.end() ? nullptr : &*key;
}

// A worker known only by loopback cannot be reached from other hosts, so those form pools apart.
std::vector<Pool> PoolsOfAnySize(std::vector<Room>& rooms, const Needs& needs) {
  std::map<std::tuple<bool, bool, std::string_view, int>, Pool> by_kind;
  for (Room& room : rooms) {
    const WorkerOffer& worker = *room.worker;
    const auto data = worker.data.find(needs.data);
    if (!HasDevice(worker, needs) || data == worker.data.end() || !data->second.empty()) continue;
    if (worker.is_leaving || UnknownKey(worker, needs) != nullptr) continue;
    by_kind[{worker.device != v1::DEVICE_CUDA, IsLoopback(worker.address), worker.hardware, -worker.trainer_revision}]
        .push_back(&room);
  }
  std::vector<Pool> pools;
  pools.reserve(by_kind.size());
  for (auto& [kind, pool] : by_kind) pools.push_back(std::move(pool));
  return pools;
}

// Those that are still large enough without the unwanted workers.
std::vector<Pool> Without(std::vector<Pool> pools, int ranks, const auto& is_unwanted) {
  for (Pool& pool : pools) std::erase_if(pool, [&](const Room* room) { return is_unwanted(*room->worker); });
  std::erase_if(pools, [ranks](const Pool& pool) { return !Fits(pool, ranks, When::kLater); });
  return pools;
}

// With the place itself first.
void ForSiblings(const Place& place, const auto& visit) {
  visit(place);
  for (const Place* other = place.sibling; other != &place; other = other->sibling) visit(*other);
}

// The slots of its GPU that are not free.
int LoadOf(const Place& place) {
  int load = 0;
  ForSiblings(place, [&](const Place& other) { load += other.free == When::kNow ? 0 : 1; });
  return load;
}

// The free slot on the least busy GPU, or null.
Place* BestPlace(Room& room, int ranks) {
  Place* best = nullptr;
  for (Place& place : room.places) {
    if (place.FreeFor(ranks) == When::kNow && (best == nullptr || LoadOf(place) < LoadOf(*best))) best = &place;
  }
  return best;
}

Place PlaceOf(const std::optional<Tenant>& tenant) {
  if (!tenant) return {};
  const When free = tenant->is_ending ? When::kSoon : When::kLater;
  return {.tenant = &*tenant, .free = free, .shareable = tenant->is_gang ? free : When::kNow};
}

// For pools that are too small.
std::string WhyTooSmall(const std::vector<Pool>& pools, int ranks) {
  int most_slots = 0;
  for (const Pool& pool : pools) most_slots = std::max(most_slots, Seats(pool, ranks, When::kLater));
  return fmt::format(
      "Waiting for more workers: it needs {}, and those that have its data and can form a gang offer {}.{}",
      Count(ranks, "slot"), most_slots,
      std::ranges::any_of(pools, SharesGpus) ? " Each rank needs a whole GPU, not a share or a MIG slice." : "");
}

}  // namespace

When Place::FreeFor(int ranks) const {
  if (ranks > 1 && is_slice) return When::kNever;
  When when = free;
  ForSiblings(*this, [&](const Place& other) { when = std::max(when, ranks > 1 ? other.free : other.shareable); });
  return when;
}

void Place::Take(int ranks) {
  tenant = nullptr;
  free = When::kLater;
  if (ranks > 1) shareable = When::kLater;
}

void Place::Vacate() {
  free = When::kSoon;
  shareable = std::min(shareable, When::kSoon);
}

std::vector<const Tenant*> Place::InTheWayOf(int ranks) const {
  std::vector<const Tenant*> tenants;
  ForSiblings(*this, [&](const Place& other) {
    if ((ranks > 1 || &other == this ? other.free : other.shareable) == When::kLater) tenants.push_back(other.tenant);
  });
  return tenants;
}

int Seats(std::span<Room* const> rooms, int ranks, When when, int enough) {
  int seats = 0;
  std::unordered_set<const Place*> counted;
  for (const Room* room : rooms) {
    for (const Place& place : room->places) {
      if (place.free > when || place.FreeFor(ranks) > when) continue;
      if (ranks > 1 && place.sibling != &place) {
        if (counted.contains(&place)) continue;
        ForSiblings(place, [&](const Place& other) { counted.insert(&other); });
      }
      if (++seats == enough) return seats;
    }
  }
  return seats;
}

bool SharesGpus(const Pool& pool) { return Seats(pool, 2, When::kLater) < Seats(pool, 1, When::kLater); }

std::vector<Room> RoomsOf(std::span<const WorkerOffer* const> workers) {
  std::vector<Room> rooms;
  rooms.reserve(workers.size());
  std::unordered_map<std::string_view, int> hosts;
  std::unordered_map<std::string_view, Place*> gpus;
  for (const WorkerOffer* worker : workers) {
    Room& room = rooms.emplace_back(Room{.worker = worker,
                                         .host = hosts.try_emplace(worker->address, hosts.size()).first->second,
                                         .places = std::vector<Place>(worker->slots.size())});
    for (size_t slot = 0; slot < room.places.size(); ++slot) {
      Place& place = room.places[slot] = PlaceOf(worker->slots[slot]);
      place.sibling = &place;
      if (worker->gpus.empty()) continue;
      const Gpu& gpu = worker->gpus[slot];
      place.is_slice = gpu.is_slice;
      // Swapping joins two rings.
      if (!gpu.uuid.empty()) std::swap(place.sibling, gpus.try_emplace(gpu.uuid, &place).first->second->sibling);
    }
  }
  return rooms;
}

std::vector<Pool> PoolsFor(std::vector<Room>& rooms, const Needs& needs) {
  std::vector<Pool> pools =
      Without(PoolsOfAnySize(rooms, needs), needs.ranks, [](const WorkerOffer&) { return false; });
  const auto avoid = [&](const auto& is_unwanted) {
    if (std::vector<Pool> left = Without(pools, needs.ranks, is_unwanted); !left.empty()) pools = std::move(left);
  };
  avoid([](const WorkerOffer& worker) { return worker.is_failing; });
  if (!needs.avoided_worker.empty()) {
    avoid([&](const WorkerOffer& worker) { return worker.name == needs.avoided_worker; });
  }
  if (needs.hardware.empty()) return pools;
  const auto is_unlike = [&](const WorkerOffer& worker) { return worker.hardware != needs.hardware; };
  const bool answers_are_due = std::ranges::any_of(rooms, [&](const Room& room) {
    return !room.worker->is_leaving && !is_unlike(*room.worker) && !room.worker->data.contains(needs.data);
  });
  if (answers_are_due) return Without(pools, needs.ranks, is_unlike);
  avoid(is_unlike);
  return pools;
}

std::string WhyNoPool(std::vector<Room>& rooms, const Needs& needs) {
  std::string lacking;
  std::string outdated;
  std::set<int> revisions;
  for (const Room& room : rooms) {
    if (room.worker->is_leaving || !HasDevice(*room.worker, needs)) continue;
    if (const std::string* key = UnknownKey(*room.worker, needs)) {
      outdated = fmt::format(" The worker {} is too old to know {}: upgrade it.", room.worker->name, *key);
      continue;
    }
    revisions.insert(room.worker->trainer_revision);
    const auto data = room.worker->data.find(needs.data);
    if (data == room.worker->data.end()) {
      return fmt::format("Waiting for the workers to look for the data {}.", needs.data.path);
    }
    if (!data->second.empty()) lacking = fmt::format(" On {}, {}", room.worker->name, data->second);
  }
  if (revisions.size() > 1) outdated += " Workers of different versions form no gang together.";
  if (const std::vector<Pool> pools = PoolsOfAnySize(rooms, needs); !pools.empty()) {
    return WhyTooSmall(pools, needs.ranks) + lacking + outdated;
  }
  if (!lacking.empty()) {
    const std::string& validation = needs.data.validation_path;
    return fmt::format("Waiting for a worker that has the data {}{}.{}{}", needs.data.path,
                       validation.empty() ? "" : " and " + validation, lacking, outdated);
  }
  if (!outdated.empty()) return "Waiting for a newer worker." + outdated;
  if (std::ranges::all_of(rooms, &WorkerOffer::is_leaving, &Room::worker)) {
    return "Waiting for a worker: none is connected.";
  }
  return fmt::format("Waiting for a {} worker: none is connected.", needs.device == v1::DEVICE_CUDA ? "GPU" : "CPU");
}

std::vector<Seat> TakeSeats(const Pool& pool, int ranks) {
  std::vector<std::pair<Room*, int>> open;
  std::unordered_map<int, int> free_on_host;
  for (Room* room : pool) {
    const int free = Seats(std::span(&room, 1), ranks, When::kNow);
    if (free == 0) continue;
    open.emplace_back(room, free);
    free_on_host[room->host] += free;
  }
  // The tightest place that holds the whole gang leaves the most room for others. Failing that, the largest first. But
  // no GPU is shared while another is idle.
  const auto fit = [ranks](int free) { return free >= ranks ? std::pair(0, free) : std::pair(1, -free); };
  std::vector<std::tuple<int, bool, std::pair<int, int>, int, std::pair<int, int>, Room*>> order;
  order.reserve(open.size());
  for (const auto& [room, free] : open) {
    const int load = room->worker->gpus.empty() ? 0 : LoadOf(*BestPlace(*room, ranks));
    order.emplace_back(load, free < ranks, fit(free_on_host[room->host]), room->host, fit(free), room);
  }
  std::ranges::partial_sort(order, order.begin() + std::min<int64_t>(ranks, std::ssize(order)));
  std::vector<Seat> seats;
  for (const auto& entry : order) {
    for (Room& room = *std::get<Room*>(entry); std::ssize(seats) < ranks;) {
      Place* place = BestPlace(room, ranks);
      if (place == nullptr) break;
      place->Take(ranks);
      seats.push_back({.worker = room.worker->name,
                       .slot = static_cast<int>(place - room.places.data()),
                       .address = room.worker->address});
    }
  }
  if (IsLoopback(seats[0].address) || std::ranges::count(seats, seats[0].address, &Seat::address) == ranks) {
    for (Seat& seat : seats) seat.address = "127.0.0.1";
  }
  return seats;
}

}  // namespace ttq
