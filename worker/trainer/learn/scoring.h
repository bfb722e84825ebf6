#pragma once

#include <functional>
#include <string_view>

#include "worker/trainer/learn/feed.h"
#include "worker/trainer/learn/network.h"

// Counts a network's wrong answers.
namespace ttq {

// The numbers stopped being finite. Trying again would give the same.
class DivergedError : public Error {
 public:
  using Error::Error;
};

constexpr std::string_view kDivergedAdvice = "Try a lower train.lr.";

// In percent.
struct Errors {
  double top1;
  double top5;
};

Pass EvaluationPass(bool plain_kernels, at::ScalarType type = at::kFloat);

// A scalar on the device.
at::Tensor CountWrong(const at::Tensor& logits, const at::Tensor& labels);

// Over all ranks' batches, so all call it together. `classify` maps images to logits. Throws DivergedError.
Errors Score(const std::function<at::Tensor(const at::Tensor&)>& classify, const BatchStream& batches,
             const Collective& ranks);

}  // namespace ttq
