#include "coordinator/scheduling/fleet.h"

#include <algorithm>
#include <tuple>

#include "base/error.h"
#include "base/log.h"
#include "coordinator/scheduling/placement.h"

namespace ttq {
namespace {

constexpr size_t kStrikesToFail = 3;
// Then it gets another chance, since it may have been mended.
constexpr int64_t kFailingMillis = int64_t{10} * 60 * 1000;
// A trainer of the first release cannot choose, and had this as its default.
constexpr int64_t kFirstCheckpointEvery = 200;

void Tell(AttachedWorker& worker) {
  if (!std::exchange(worker.has_new_orders, true)) worker.on_news();
}

void End(AttachedWorker& worker) {
  worker.is_over = true;
  worker.on_news();
}

Tenant TenantOf(const v1::TrialRecord& record) {
  const v1::AttemptRecord& attempt = record.attempt();
  return {.trial = IdOf(record),
          .priority = record.spec().resources().priority(),
          .started_unix_millis = attempt.started_unix_millis(),
          .is_ending = attempt.stopping() || !attempt.suspension().empty(),
          .is_gang = attempt.ranks_size() > 1};
}

// Differs whenever the orders that come from the attempt do.
auto Phase(const v1::AttemptRecord& attempt) {
  return std::tuple(attempt.ranks_size(), std::ranges::count_if(attempt.ranks(), &v1::RankRecord::has_exit),
                    attempt.stopping(), attempt.suspension().empty(), attempt.rendezvous_size());
}

std::set<Id> TrialsOn(const WorkerOffer& worker) {
  std::set<Id> trials;
  for (const std::optional<Tenant>& tenant : worker.slots) {
    if (tenant) trials.insert(tenant->trial);
  }
  return trials;
}

v1::Assignment AssignmentOf(const v1::TrialRecord& record, const v1::RankRecord& rank, int trainer_revision) {
  const v1::AttemptRecord& attempt = record.attempt();
  v1::Assignment assignment;
  assignment.mutable_id()->set_trial(record.result().trial());
  assignment.mutable_id()->set_attempt(record.attempts());
  assignment.mutable_id()->set_rank(rank.info().rank());
  assignment.set_slot(rank.info().slot());
  assignment.set_address(rank.address());
  const v1::ResourcesSpec& resources = record.spec().resources();
  assignment.set_threads(resources.has_threads() ? resources.threads() : record.threads());
  *assignment.mutable_spec() = record.spec();
  if (trainer_revision == 0 && !record.spec().train().has_checkpoint_every()) {
    assignment.mutable_spec()->mutable_train()->set_checkpoint_every(kFirstCheckpointEvery);
  }
  if (record.has_init_weights()) *assignment.mutable_init_weights() = record.init_weights();
  if (record.has_parent()) *assignment.mutable_init_checkpoint() = record.parent_checkpoint();
  if (record.has_teacher()) *assignment.mutable_teacher() = record.teacher();
  *assignment.mutable_checkpoints() = attempt.checkpoints();
  *assignment.mutable_rendezvous() = attempt.rendezvous();
  assignment.set_stop(attempt.stopping());
  assignment.set_suspend(!attempt.suspension().empty());
  return assignment;
}

}  // namespace

std::shared_ptr<AttachedWorker> Fleet::Add(const v1::AttachRequest& hello, const std::string& address) {
  std::shared_ptr<AttachedWorker>& worker = workers_[hello.name()];
  if (worker && worker->hello.instance() != hello.instance()) {
    throw UnavailableError("Another worker is named {}. Give this one its own --name.", hello.name());
  }
  if (worker) End(*worker);
  worker = std::make_shared<AttachedWorker>();
  worker->hello = hello;
  worker->offer = {.name = hello.name(),
                   .address = address,
                   .device = hello.device(),
                   .hardware = hello.hardware(),
                   .knows = {hello.knows().begin(), hello.knows().end()},
                   .trainer_revision = hello.trainer_revision(),
                   .slots = std::vector<std::optional<Tenant>>(hello.slots()),
                   .is_leaving = hello.leaving()};
  for (const v1::SlotGpu& gpu : hello.gpus()) {
    worker->offer.gpus.push_back({.uuid = gpu.uuid(), .is_slice = gpu.is_slice()});
  }
  for (const auto& [id, running] : roster_.running()) {
    for (const v1::RankRecord& rank : running.record.attempt().ranks()) {
      if (rank.info().worker() != hello.name() || rank.info().slot() >= hello.slots()) continue;
      worker->offer.slots[rank.info().slot()] = TenantOf(running.record);
    }
  }
  return worker;
}

void Fleet::Remove(AttachedWorker& worker) {
  End(worker);
  workers_.erase(std::string(worker.hello.name()));
}

void Fleet::RemoveAll() {
  for (const auto& [name, worker] : workers_) End(*worker);
  workers_.clear();
}

AttachedWorker* Fleet::Find(const std::string& name, const std::string& instance) const {
  const auto found = workers_.find(name);
  return found != workers_.end() && found->second->hello.instance() == instance ? found->second.get() : nullptr;
}

void Fleet::Seat(const v1::AttemptRecord& attempt, const std::optional<Tenant>& tenant) {
  for (const v1::RankRecord& rank : attempt.ranks()) {
    const auto found = workers_.find(rank.info().worker());
    if (found == workers_.end() || rank.info().slot() >= found->second->hello.slots()) continue;
    found->second->offer.slots[rank.info().slot()] = tenant;
    Tell(*found->second);
  }
}

void Fleet::Update(const v1::TrialRecord& before, const v1::TrialRecord& after, int64_t unix_millis) {
  KeepScore(before, after, unix_millis);
  if (Phase(before.attempt()) == Phase(after.attempt())) return;
  if (after.has_attempt()) {
    Seat(after.attempt(), TenantOf(after));
  } else {
    Seat(before.attempt(), std::nullopt);
  }
}

void Fleet::KeepScore(const v1::TrialRecord& before, const v1::TrialRecord& after, int64_t unix_millis) {
  if (!before.has_attempt()) return;
  const auto last_step = [](const v1::TrialRecord& record) {
    return record.snapshots().empty() ? -1 : record.snapshots(0).step();
  };
  if (last_step(after) > last_step(before)) {
    for (const v1::RankRecord& rank : before.attempt().ranks()) {
      if (AttachedWorker* worker = Find(rank.info().worker(), rank.worker_instance())) worker->strikes.clear();
    }
  }
  if (after.has_attempt() || before.result().state() != v1::STATE_RUNNING) return;
  const auto strike = [&](const std::string& name) {
    if (!workers_.contains(name)) return;
    workers_[name]->strikes.insert(IdOf(after));
    workers_[name]->last_strike_unix_millis = unix_millis;
  };
  // Where others of the experiment get going, it may be this worker's copy of the data that is bad.
  if (after.outcome() == v1::OUTCOME_BAD_INPUT && before.attempt().ranks_size() == 1 &&
      roster_.HasTraining(after.experiment())) {
    strike(before.attempt().ranks(0).info().worker());
  }
  if (after.outcome() != v1::OUTCOME_CRASHED) return;
  if (!before.crashed_on().empty() && before.crashed_on() != after.crashed_on()) {
    // It crashes anywhere, so the fault is the trial's.
    for (const auto& [name, worker] : workers_) worker->strikes.erase(IdOf(after));
  } else {
    strike(after.crashed_on());
  }
}

void Fleet::WantData(std::set<DataKey> wanted) {
  if (wanted == wanted_data_) return;
  wanted_data_ = std::move(wanted);
  for (const auto& [name, worker] : workers_) Tell(*worker);
}

std::vector<const WorkerOffer*> Fleet::Offers(int64_t unix_millis) {
  std::vector<const WorkerOffer*> offers;
  offers.reserve(workers_.size());
  for (const auto& [name, worker] : workers_) {
    const bool is_failing =
        worker->strikes.size() >= kStrikesToFail && unix_millis < worker->last_strike_unix_millis + kFailingMillis;
    if (is_failing && !worker->offer.is_failing) {
      log::Warning("{} trials in a row have failed on {}, so it gets no work that others could do",
                   worker->strikes.size(), name);
    }
    worker->offer.is_failing = is_failing;
    offers.push_back(&worker->offer);
  }
  return offers;
}

v1::AttachResponse Fleet::OrdersFor(const AttachedWorker& worker) const {
  v1::AttachResponse orders;
  for (const Id id : TrialsOn(worker.offer)) {
    const v1::TrialRecord& record = roster_.running().at(id).record;
    for (const v1::RankRecord& rank : record.attempt().ranks()) {
      if (!rank.has_exit() && rank.worker_instance() == worker.hello.instance()) {
        *orders.add_assignments() = AssignmentOf(record, rank, worker.hello.trainer_revision());
      }
    }
  }
  for (const auto& [path, base_dir, validation_path] : wanted_data_) {
    v1::DataLocation& location = *orders.add_wanted_data();
    location.set_path(path);
    location.set_base_dir(base_dir);
    location.set_validation_path(validation_path);
  }
  return orders;
}

std::vector<v1::WorkerInfo> Fleet::Describe() const {
  std::vector<v1::WorkerInfo> infos;
  std::vector<const WorkerOffer*> offers;
  offers.reserve(workers_.size());
  for (const auto& [name, worker] : workers_) offers.push_back(&worker->offer);
  for (Room& room : RoomsOf(offers)) {
    const WorkerOffer& offer = *room.worker;
    const std::string& name = offer.name;
    const std::shared_ptr<AttachedWorker>& worker = workers_.at(name);
    v1::WorkerInfo& info = infos.emplace_back();
    info.set_name(name);
    info.set_address(offer.address);
    info.set_device(offer.device);
    info.set_hardware(offer.hardware);
    info.set_slots(worker->hello.slots());
    info.set_free_slots(Seats(Pool{&room}, 1, When::kNow));
    for (const Gpu& gpu : offer.gpus) info.add_gpus(gpu.uuid);
    info.set_threads_per_slot(worker->hello.threads_per_slot());
    *info.mutable_data_roots() = worker->hello.data_roots();
    info.set_metrics_address(worker->hello.metrics_address());
    for (const Id id : TrialsOn(offer)) info.add_trials(id.ToString());
    if (offer.is_failing) {
      info.set_message(fmt::format("Set aside: {} trials in a row have failed on it.", worker->strikes.size()));
    }
    if (offer.is_leaving) info.set_message("Leaving.");
  }
  return infos;
}

}  // namespace ttq
