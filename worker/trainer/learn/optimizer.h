#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

#include "quant/kernels/update_ops.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

struct UpdateSettings {
  // Counts from 1.
  int64_t step;
  double rate;
  double weight_decay;
  // If set, ttq's kernels take the step and the rate from here: what PaceOf returned, in the device's memory.
  const ops::Pace* stored_pace = nullptr;
};

ops::Pace PaceOf(const v1::TrainSpec& train, const UpdateSettings& settings);

// How many numbers the optimizer remembers about each parameter. They start at zero.
size_t CountMoments(const v1::TrainSpec& train);

// One step of SGD, Adam or AdamW as torch.optim defines them, in place. `moments` are the momentum, and then Adam's
// second moment. All are flat and contiguous.
void Update(const v1::TrainSpec& train, const UpdateSettings& settings, const at::Tensor& values,
            const at::Tensor& gradient, const std::vector<at::Tensor>& moments);

}  // namespace ttq
