#pragma once

#include <optional>

#include "formats/checkpoint.h"
#include "formats/class_names.h"
#include "ttq/v1/trainer.pb.h"
#include "worker/trainer/learn/feed.h"
#include "worker/trainer/learn/frozen_network.h"

namespace ttq {

// Where a start's weights come from.
struct Origin {
  enum class Kind : uint8_t {
    kFresh,
    kFloat,           // a file without quantized layers, or a float trial
    kQuantizedFile,   // its quantized layers hold their values
    kQuantizedTrial,  // its quantized layers are latent
    kResumed,         // the trial's own checkpoint
  };

  Kind kind = Kind::kFresh;
  // For messages.
  std::string name;
  // Labelling's start_rows.
  NameMatch rows;
  // Empty if its file does not say.
  v1::Shape input;
};

// What a trial trains from. A loader makes it, the passes bring it into the form that the trial's settings ask for, and
// the training loop consumes it.
struct Start {
  Origin origin;
  // Its graph is the trial's from the loader on. Its tensors are the origin's, and need fit only after the passes.
  Weights student;
  // As in TrainingState.
  std::optional<Weights> float_start;
  // The model in distill.teacher.
  std::optional<FrozenNetwork> named_teacher;
  // Without a graph. At step 0 unless the trial resumes.
  v1::ModelInfo info;
  // The origin had none for this trial's classes.
  bool has_new_last_layer = false;
  // These two are empty unless the trial resumes.
  std::vector<Moment> moments;
  std::string unevaluated_row;

  // Whether the student begins with float weights that were trained for these classes.
  bool IsTrainedInFloat() const { return origin.kind == Origin::Kind::kFloat && !has_new_last_layer; }
  // `info` with the student's graph.
  v1::ModelInfo Describe() const {
    v1::ModelInfo whole = info;
    *whole.mutable_graph() = student.graph;
    return whole;
  }
};

// What a pass may use beside the start.
struct StartContext {
  const v1::Job& job;
  Feed& feed;
  const Collective& ranks;
};

// Every rank runs each pass, and must come to the same start. Throws InputError if the start does not suit the trial.
using StartPass = void (*)(Start&, const StartContext&);

// False for a trial that only evaluates.
inline bool Trains(const v1::Spec& spec) { return spec.train().steps() > 0 || spec.train().epochs() > 0; }

inline bool UsesPlainKernels(const v1::Job& job) { return job.plain_kernels() || job.spec().train().plain_kernels(); }

}  // namespace ttq
