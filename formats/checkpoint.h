#pragma once

#include "base/file.h"
#include "formats/weights.h"
#include "ttq/v1/model.pb.h"

namespace ttq {

// One thing that the optimizer remembers about each number that it trains.
struct Moment {
  StateDict tensors;
  // By the name of the layer's weight.
  StateDict scales;
};

// The numbers that training carries from step to step.
struct TrainingState {
  // Each of its quantized layers is latent.
  Weights student;
  // The float weights that the student came from, while they teach it or their error is unknown. They have its graph.
  std::optional<Weights> float_start;
  // The momentum, and then Adam's second moment. Those that are missing are zero.
  std::vector<Moment> moments;
};

// Tells whether another rank or trial sees the same examples. The fields are as in CheckpointHeader.
struct DataIdentity {
  uint32_t train_fingerprint = 0;
  uint32_t test_fingerprint = 0;
  std::string digest;
};

// All that a trial needs to go on.
struct Checkpoint {
  // Has the student's graph, and the settings that quantize it.
  v1::ModelInfo info;
  DataIdentity data;
  // These two as in CheckpointHeader.
  std::vector<int64_t> unreadable;
  std::string unevaluated_row;
  TrainingState state;
};

void WriteCheckpoint(const Checkpoint& checkpoint, const fs::path& path);

// Throws InputError with `name` and the cause.
Checkpoint ParseCheckpoint(std::string_view bytes, const std::string& name);

}  // namespace ttq
