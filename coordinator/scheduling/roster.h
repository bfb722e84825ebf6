#pragma once

#include <map>
#include <set>
#include <string>

#include "coordinator/lifecycle.h"
#include "coordinator/scheduling/scheduler.h"

namespace ttq {

// The live trials, in memory. Only those with an attempt have their whole record here, and the rest stand in lines of
// their like, so that the cost of scheduling does not grow with the queue. Not thread-safe.
class Roster {
 public:
  struct Kind {
    int64_t experiment;
    int priority;
    Needs needs;
    // The trial whose checkpoint these have yet to take, if any.
    std::optional<Id> parent;

    auto operator<=>(const Kind&) const = default;
  };

  struct Line {
    // The numbers of those that are queued, and not backing off.
    std::set<int64_t> ready;
    int64_t live = 0;
    // Why they wait.
    std::string reason;
  };

  using Lines = std::map<Kind, Line>;

  struct Running {
    v1::TrialRecord record;
    v1::MetricsRow latest;
    // Sums over the steps that this coordinator has heard of in this attempt.
    double step_seconds = 0;
    double data_wait_seconds = 0;
    double all_reduce_seconds = 0;
  };

  // Adds, replaces or drops the trial, as its record has it.
  void Put(const v1::TrialRecord& record);
  void AddMetrics(Id trial, std::vector<v1::MetricsRow> rows);
  // Ends the back-offs that have run out.
  void Advance(int64_t unix_millis);
  void NoteTurn(int64_t experiment) { last_turns_[experiment] = ++turns_; }

  // Of an experiment, or just the one trial.
  bool HasLive(Id id) const;
  // Whether a running trial of the experiment has taken a step.
  bool HasTraining(int64_t experiment) const;
  std::string ReasonFor(Id trial) const;
  int64_t LastTurn(int64_t experiment) const { return last_turns_.at(experiment); }
  std::set<DataKey> WantedData() const;
  // The ranks of the trials that run, or lack only slots or data.
  int64_t WantedSlots() const;
  Lines& lines() { return lines_; }
  const std::map<Id, Running>& running() const { return running_; }

 private:
  struct Place {
    Lines::iterator line;
    int64_t not_before;
  };

  void Drop(Id trial);

  Lines lines_;
  std::map<Id, Place> places_;
  std::set<std::pair<int64_t, Id>> backing_off_;
  std::map<Id, Running> running_;
  std::map<int64_t, int64_t> last_turns_;
  int64_t turns_ = 0;
};

}  // namespace ttq
