#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "base/ids.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

// As DataLocation.
struct DataKey {
  std::string path;
  std::string base_dir;
  std::string validation_path;

  auto operator<=>(const DataKey&) const = default;
};

// The trial in a slot.
struct Tenant {
  Id trial;
  int priority = 0;
  int64_t started_unix_millis = 0;
  // Its ranks have been told to end.
  bool is_ending = false;
  // It has several ranks, so each has its GPU to itself.
  bool is_gang = false;
};

// As SlotGpu.
struct Gpu {
  std::string uuid;
  bool is_slice = false;
};

struct WorkerOffer {
  std::string name;
  // Workers with the same address share a host.
  std::string address;
  v1::Device device = v1::DEVICE_CPU;
  std::string hardware;
  // These two as in AttachRequest.
  std::set<std::string> knows;
  int trainer_revision = 0;
  std::vector<std::optional<Tenant>> slots;
  // By slot. If it is empty, no slot shares its device.
  std::vector<Gpu> gpus;
  // Why it cannot use a data set, or "" if it can. One that it has not looked for yet is absent.
  std::map<DataKey, std::string> data;
  bool is_leaving = false;
  // It is used only for what no others could run.
  bool is_failing = false;
};

struct Needs {
  int ranks = 1;
  v1::Device device = v1::DEVICE_UNSPECIFIED;
  DataKey data;
  // What its workers must know beyond the keys of the first release.
  std::vector<std::string> later_keys;
  // These two are wishes, which hold as long as some workers could meet them.
  std::string hardware;
  std::string avoided_worker;

  auto operator<=>(const Needs&) const = default;
};

// Trials of one experiment that are ready to start and need the same.
struct Demand {
  int64_t experiment = 0;
  int priority = 0;
  Needs needs;
  int64_t trials = 1;
  // Orders the experiments by when they last started a trial, or were submitted.
  int64_t last_turn = 0;
};

struct Seat {
  std::string worker;
  int slot;
  // Where the rank listens for the others: loopback if the gang is on one host.
  std::string address;
};

struct GangStart {
  size_t demand;
  // One for each rank.
  std::vector<Seat> seats;
};

struct Decision {
  std::vector<GangStart> starts;
  // The trials to suspend, each with the experiment that it makes way for.
  std::map<Id, int64_t> preemptions;
  // For each demand, why the rest of it waits.
  std::vector<std::string> reasons;
};

// Starts each gang whole or not at all, on as few hosts as it can and on one kind of hardware. Higher priorities come
// first and pre-empt lower ones. Within a priority, the experiment that holds the fewest slots is next, and within an
// experiment, the first demand. A gang that must wait for slots holds back the workers that it needs, so smaller ones
// cannot starve it. Slots with the same GPU serve trials of one rank, which take the least busy GPU. Each rank of a
// larger trial takes a whole GPU, and blocks its other slots.
Decision Schedule(std::span<const WorkerOffer* const> workers, std::span<const Demand> demands);

}  // namespace ttq
