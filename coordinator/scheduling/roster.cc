#include "coordinator/scheduling/roster.h"

#include <algorithm>

#include "base/known_keys.h"

namespace ttq {
namespace {

Roster::Kind KindOf(const v1::TrialRecord& record) {
  const v1::Spec& spec = record.spec();
  const bool lacks_start = record.has_parent() && !record.has_parent_checkpoint();
  return {.experiment = record.experiment(),
          .priority = spec.resources().priority(),
          .needs = {.ranks = spec.resources().ranks(),
                    .device = spec.resources().device(),
                    .data = {.path = spec.data().path(),
                             .base_dir = spec.data().base_dir(),
                             .validation_path = spec.data().validation_path()},
                    .later_keys = LaterKeysOf(spec),
                    .hardware = record.hardware(),
                    // One crash may be chance, and is not worth waiting for another worker.
                    .avoided_worker = record.crashes() > 1 ? record.crashed_on() : ""},
          .parent = lacks_start ? Id::Parse(record.parent()) : std::nullopt};
}

}  // namespace

void Roster::Drop(Id trial) {
  const auto place = places_.extract(trial);
  if (!place) return;
  const auto& [line, not_before] = place.mapped();
  backing_off_.erase({not_before, trial});
  line->second.ready.erase(trial.trial);
  if (--line->second.live == 0) lines_.erase(line);
}

void Roster::Put(const v1::TrialRecord& record) {
  const Id id = IdOf(record);
  Drop(id);
  if (record.has_attempt()) {
    running_[id].record = record;
  } else {
    running_.erase(id);
  }
  if (!IsLive(record)) {
    if (!HasLive({.experiment = id.experiment})) last_turns_.erase(id.experiment);
    return;
  }
  if (!last_turns_.contains(id.experiment)) NoteTurn(id.experiment);
  const auto line = lines_.try_emplace(KindOf(record)).first;
  ++line->second.live;
  places_[id] = {.line = line, .not_before = record.not_before_unix_millis()};
  if (record.result().state() != v1::STATE_QUEUED || record.has_attempt()) return;
  if (record.not_before_unix_millis() > 0) {
    backing_off_.emplace(record.not_before_unix_millis(), id);
  } else {
    line->second.ready.insert(id.trial);
  }
}

void Roster::AddMetrics(Id trial, std::vector<v1::MetricsRow> rows) {
  if (!running_.contains(trial)) return;
  Running& running = running_.at(trial);
  for (v1::MetricsRow& row : rows) {
    if (row.images_per_second() > 0) {
      running.step_seconds += running.record.spec().train().batch_size() / row.images_per_second();
      running.data_wait_seconds += row.data_wait_seconds();
      running.all_reduce_seconds += row.all_reduce_seconds();
    }
    if (row.layers().empty()) row.mutable_layers()->Swap(running.latest.mutable_layers());
    running.latest = std::move(row);
  }
}

void Roster::Advance(int64_t unix_millis) {
  while (!backing_off_.empty() && backing_off_.begin()->first <= unix_millis) {
    const Id id = backing_off_.extract(backing_off_.begin()).value().second;
    places_.at(id).line->second.ready.insert(id.trial);
  }
}

bool Roster::HasLive(Id id) const {
  const auto first = places_.lower_bound(id);
  return first != places_.end() && (id.IsTrial() ? first->first == id : first->first.experiment == id.experiment);
}

bool Roster::HasTraining(int64_t experiment) const {
  return std::any_of(running_.lower_bound({.experiment = experiment}),
                     running_.lower_bound({.experiment = experiment + 1}),
                     [](const auto& entry) { return entry.second.latest.step() > 0; });
}

std::string Roster::ReasonFor(Id trial) const {
  const auto place = places_.find(trial);
  if (place == places_.end()) return "";
  if (running_.contains(trial)) return "Waiting for its last ranks to end.";
  const Line& line = place->second.line->second;
  return line.ready.contains(trial.trial) ? line.reason : "Waiting a moment before it tries again.";
}

std::set<DataKey> Roster::WantedData() const {
  std::set<DataKey> wanted;
  for (const auto& [kind, line] : lines_) wanted.insert(kind.needs.data);
  return wanted;
}

int64_t Roster::WantedSlots() const {
  int64_t slots = 0;
  for (const auto& [kind, line] : lines_) slots += kind.parent ? 0 : kind.needs.ranks * std::ssize(line.ready);
  for (const auto& [id, running] : running_) slots += running.record.attempt().ranks_size();
  return slots;
}

}  // namespace ttq
