#pragma once

#include "base/file.h"
#include "graph/state_dict.h"
#include "ttq/v1/model.pb.h"

namespace ttq {

// All that a trial needs to go on. docs/reference/formats.md names the tensors.
struct Checkpoint {
  v1::ModelInfo info;
  uint32_t train_fingerprint = 0;
  uint32_t test_fingerprint = 0;
  std::vector<int64_t> unreadable;
  // These two as in CheckpointHeader.
  std::string data_digest;
  std::string unevaluated_row;
  StateDict tensors;
};

void WriteCheckpoint(const Checkpoint& checkpoint, const fs::path& path);

// Throws InputError with `name` and the cause.
Checkpoint ParseCheckpoint(std::string_view bytes, const std::string& name);

}  // namespace ttq
