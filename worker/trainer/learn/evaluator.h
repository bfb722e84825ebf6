#pragma once

#include "worker/trainer/learn/learner.h"
#include "worker/trainer/learn/leaving.h"

namespace ttq {

// Gives a learner the batch-norm statistics to be judged with, and measures its errors. All ranks call it together.
class Evaluator {
 public:
  struct Options {
    int64_t total_steps;
    // At step 0 the student was its float start.
    bool starts_in_float;
    Leavable leavable;
  };

  // `info` follows the learner from step to step, and gets the errors.
  Evaluator(Learner& learner, v1::ModelInfo& info, Feed& feed, const Collective& ranks, Options options)
      : learner_(learner), info_(info), feed_(feed), ranks_(ranks), options_(std::move(options)) {}

  // Returns false if a rank was asked to leave first. It has then changed nothing but perhaps the float errors, so that
  // evaluating after a restart gives what this would have.
  bool Evaluate();
  // Readies the model for a snapshot at a step that is not evaluated.
  void PrepareInPassing();

 private:
  void PreviewStatistics();
  void PreviewStatisticsIfBetter();
  // Returns those on the test set if they were not known yet. If it throws Leaving, it has set none.
  std::optional<Errors> MeasureFloatErrorOnce();
  void MeasureErrors();

  Learner& learner_;
  v1::ModelInfo& info_;
  Feed& feed_;
  const Collective& ranks_;
  Options options_;
};

// The error, in percent, of always naming the commonest class: on the validation set if there is one, else the test
// set.
double GuessingError(const DataSet& data);

}  // namespace ttq
