#pragma once

#include <cstdint>

#include "spec/checkpoint_period.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

// A trial's length, and what happens at each step. Steps count from 1.
class Schedule {
 public:
  Schedule(v1::TrainSpec train, int64_t examples);

  int64_t total_steps() const { return total_steps_; }
  // The passes over the data once the step is done.
  double Epoch(int64_t step) const;
  double Rate(int64_t step) const;
  // Counts from 1 where the step is one of ASHA's rungs, else 0.
  int Rung(int64_t step) const;
  bool Evaluates(int64_t step) const { return Every(eval_every_, step) || Rung(step) > 0; }
  // Any evaluation may turn out to be the best, whose checkpoint is kept.
  bool Checkpoints(int64_t step) const { return Every(train_.checkpoint_every(), step) || Evaluates(step); }
  // Where the trial sets no period, it may skip those of these checkpoints that are not also the above.
  bool MayCheckpoint(int64_t step) const {
    return Checkpoints(step) || (!train_.has_checkpoint_every() && Every(kUsualCheckpointEvery, step));
  }
  bool ReportsLayers(int64_t step) const {
    return step == 1 || Every(train_.layer_metrics_every(), step) || Evaluates(step);
  }

 private:
  bool Every(int64_t period, int64_t step) const { return step == total_steps_ || (period > 0 && step % period == 0); }
  double FullRate(int64_t step) const;
  int64_t StepsFor(double epochs) const;

  v1::TrainSpec train_;
  int64_t examples_;
  int64_t total_steps_;
  int64_t eval_every_;
  int64_t warmup_steps_;
};

// Whether one more checkpoint leaves their share of the time at a twentieth or less. The first is always affordable.
inline bool AffordsCheckpoint(double seconds_since_last_began, double seconds_last_took) {
  return seconds_since_last_began >= 20 * seconds_last_took;
}

}  // namespace ttq
