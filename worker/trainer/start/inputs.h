#pragma once

#include <set>

#include "data/data_set.h"
#include "data/transform.h"
#include "formats/checkpoint.h"
#include "ttq/v1/trainer.pb.h"

namespace ttq {

// What a rank starts from, read and checked.
struct Inputs {
  DataSet data;
  Transform transform;
  // At step 0 unless the trial resumes.
  Checkpoint start;
  // The weights are trained float ones, for these classes.
  bool starts_in_float = false;
  // The tensors are the ones that the graph runs with: none is latent.
  bool is_plain = false;
  // Those that hold quantized values and have no scales, and how they were made.
  std::set<std::string> quantized;
  v1::QuantSpec quantized_by;
};

// Throws InputError, naming the file, tensor or key.
Inputs ReadInputs(const v1::Job& job);

}  // namespace ttq
