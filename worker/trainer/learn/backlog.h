#pragma once

#include <optional>
#include <vector>

#include "base/clock.h"
#include "worker/trainer/learn/learner.h"

namespace ttq {

// The steps that the device has been given, and whose outcome the host has not read yet. A CPU's are read one by one,
// and a GPU's in batches. All ranks read after the same steps, so a vote to suspend stops them at the same one.
class Backlog {
 public:
  struct Step {
    // Without what the device finds out.
    v1::MetricsRow row;
    // From Learner::Launch and Learner::MeasureLayers.
    LateCopy totals;
    std::optional<LateCopy> layers;
    // On a GPU: how long it had nothing to do while the host fetched the batch.
    std::optional<StreamStopwatch> idle;
  };

  struct Reading {
    v1::MetricsRow last_row;
    // Some rank asked for it.
    bool suspend = false;
  };

  Backlog(const Learner& learner, const v1::Spec& spec, const Collective& ranks);

  void Add(Step step) { steps_.push_back(std::move(step)); }
  bool IsFull() const { return std::ssize(steps_) >= capacity_; }
  // Waits for the device, and gives `send` each row but the last. Throws DivergedError at the first step whose loss is
  // not finite. All ranks call it together.
  Reading Read(bool wants_to_suspend, const std::function<void(const v1::MetricsRow&)>& send);
  // The time since the last Read does not count as training.
  void RestartClock() { since_read_ = {}; }

 private:
  // Waits for the GPU. Returns whether any rank wants to suspend.
  bool Vote(bool wants_to_suspend);

  const Learner& learner_;
  const Collective& ranks_;
  double batch_size_;
  double most_seconds_;
  std::vector<Step> steps_;
  int64_t capacity_ = 1;
  Stopwatch since_read_;
  // As of the last Read.
  double seconds_a_step_ = 0;
};

}  // namespace ttq
