// Prints, as JSON, the time of a TTQ step of ResNet-20 over that of a float step. They take turns in this process.

#include <ATen/ops/randint.h>
#include <ATen/ops/randn.h>

#include <algorithm>

#include "base/clock.h"
#include "graph/architectures.h"
#include "spec/defaults.h"
#include "worker/trainer/device.h"
#include "worker/trainer/learn/learner.h"
#include "worker/trainer/start/quantizers.h"

namespace ttq {
namespace {

constexpr int kSteps = 60;

Learner MakeLearner(const v1::QuantSpec& quant) {
  const v1::Graph graph = BuildArchitecture("resnet20", MakeShape(3, 32, 32), 10);
  v1::Spec spec;
  *spec.mutable_quant() = quant;
  spec = WithDefaults(spec);
  const TrainingState state{.student = WithQuantizers({.graph = graph, .tensors = FreshWeights(graph, 1)}, spec)};
  return {state, spec, Collective(c10::kCPU), HasBfloat16(c10::kCPU) ? at::kBFloat16 : at::kFloat};
}

double MedianCost(const v1::QuantSpec& quant) {
  v1::QuantSpec none;
  none.set_method(v1::METHOD_NONE);
  std::array learners = {MakeLearner(none), MakeLearner(quant)};
  const std::array batch = {Minibatch{.images = at::randn({128, 32, 32, 3}).permute({0, 3, 1, 2}),
                                      .labels = at::randint(10, {128}, at::kLong)}};
  std::vector<double> ratios;
  for (int step = 1; step <= kSteps; ++step) {
    std::array<double, 2> seconds{};
    for (const int turn : {step % 2, 1 - (step % 2)}) {
      const Stopwatch stopwatch;
      learners[turn].Step(batch, step, 0.01);
      seconds[turn] = stopwatch.Seconds();
    }
    ratios.push_back(seconds[1] / seconds[0]);
  }
  std::ranges::sort(ratios);
  return ratios[kSteps / 2];
}

}  // namespace
}  // namespace ttq

int main() {
  try {
    ttq::v1::Job job;
    job.set_threads(2);
    ttq::OpenDevice(job);
    ttq::v1::QuantSpec quant;
    quant.set_threshold(0.05);
    const double by_threshold = ttq::MedianCost(quant);
    quant.set_sparsity(0.4);
    fmt::print("{{\"threshold\": {}, \"sparsity\": {}}}\n", by_threshold, ttq::MedianCost(quant));
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
