#include "worker/trainer/learn/scoring.h"

#include <ATen/ops/zeros.h>

namespace ttq {

Pass EvaluationPass(bool plain_kernels, at::ScalarType type) {
  return {.type = type, .kernels = plain_kernels ? nullptr : kernels::BestInstructionSet()};
}

at::Tensor CountWrong(const at::Tensor& logits, const at::Tensor& labels) { return logits.argmax(1).ne(labels).sum(); }

Errors Score(const std::function<at::Tensor(const at::Tensor&)>& classify, const BatchStream& batches,
             const Collective& ranks) {
  // Wrong, not finite, wrong in the top five, and all.
  const at::Tensor counts = at::zeros({4}, at::TensorOptions(ranks.device()).dtype(at::kLong));
  while (const std::optional<Minibatch> batch = batches()) {
    const auto& [images, labels] = *batch;
    const at::Tensor logits = classify(images);
    counts[3].add_(labels.size(0));
    counts[0].add_(CountWrong(logits, labels));
    // A tie counts against the label, or equal outputs would make no error at all.
    counts[2].add_(logits.ge(logits.gather(1, labels.unsqueeze(1))).sum(1).gt(5).sum());
    counts[1].add_(logits.isfinite().logical_not().sum());
  }
  ranks.Sum(counts);
  if (counts[1].item<int64_t>() > 0) {
    throw DivergedError("The trial diverged: its outputs on the test set are not finite. {}", kDivergedAdvice);
  }
  const auto examples = counts[3].item<double>();
  if (examples == 0) throw InputError("None of the images to evaluate on is readable. The log names them.");
  const auto percent = [&](int index) { return 100 * counts[index].item<double>() / examples; };
  return {.top1 = percent(0), .top5 = percent(2)};
}

}  // namespace ttq
