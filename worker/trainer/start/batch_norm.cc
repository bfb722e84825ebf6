#include "worker/trainer/start/batch_norm.h"

#include <ATen/ops/full_like.h>
#include <ATen/ops/stack.h>

#include <map>

#include "base/log.h"
#include "base/text.h"
#include "graph/index.h"
#include "graph/layer_rules.h"
#include "worker/trainer/learn/batch_size.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/network.h"

namespace ttq {
namespace {

constexpr int64_t kImagesToMeasure = 256;
// With fewer, a batch's statistics would add more noise than they are worth.
constexpr int64_t kLeastValuesToRestore = 32;

bool WantsStatistics(const Start& start) {
  const v1::Spec& spec = start.info.spec();
  // Its latent weights are not the ones that the graph runs with.
  if (start.origin.kind == Origin::Kind::kQuantizedTrial) return false;
  if (spec.model().has_restore_batch_norm() && !spec.model().restore_batch_norm()) return false;
  // Without steps, statistics are of use only to make up for quantizing.
  return Trains(spec) || (start.student.layers.empty() && !QuantizedWeights(start.student.graph, spec.quant()).empty());
}

// Only across images in double: converting every number would hold the first step up.
at::Tensor SumByChannel(const at::Tensor& x) { return x.sum({2, 3}).sum(0, false, at::kDouble); }

// By node, the rows count, sum and sum of squares, with a column for each channel of its input.
using Totals = std::map<int, at::Tensor>;

void Measure(const Start& start, const GraphIndex& index, const StartContext& context, Totals& totals) {
  const Pass pass{.kernels = nullptr, .observe = [&](int value, const at::Tensor& x) {
                    for (const int node : index.ReadersOf(value)) {
                      if (!totals.contains(node)) continue;
                      const at::Tensor sum = SumByChannel(x);
                      const at::Tensor part =
                          at::stack({at::full_like(sum, x.numel() / x.size(1)), sum, SumByChannel(x.square())});
                      totals[node] = totals[node].defined() ? totals[node].add(part) : part;
                    }
                  }};
  const FrozenNetwork network(start.student, context.ranks.device());
  const int64_t steps = ((kImagesToMeasure - 1) / start.info.spec().train().batch_size()) + 1;
  const BatchStream batches = context.feed.Training(1, steps);
  while (const std::optional<Minibatch> batch = batches()) network.Logits(batch->images, pass);
  for (const auto& [node, total] : totals) context.ranks.Sum(total);
}

void Unfold(v1::Node& node, const at::Tensor& totals, StateDict& tensors) {
  const at::Tensor mean = totals[1].div(totals[0]);
  const at::Tensor variance = totals[2].div(totals[0]).sub(mean.square()).clamp_min(0);
  const at::Tensor gain = ViewAsTensor(tensors.at(node.name() + ".weight"));
  ViewAsTensor(tensors.at(node.name() + ".bias")).add_(mean.mul(gain));
  gain.mul_(variance.add(node.batch_norm().epsilon()).sqrt());
  tensors[node.name() + ".running_mean"] = CopyToHost(mean.to(at::kFloat));
  tensors[node.name() + ".running_var"] = CopyToHost(variance.to(at::kFloat));
  node.mutable_batch_norm()->set_folded(false);
}

}  // namespace

void RestoreBatchNorm(Start& start, const StartContext& context) {
  if (!WantsStatistics(start)) return;
  v1::Graph& graph = start.student.graph;
  const GraphIndex index(graph);
  Totals totals;
  for (int i = 0; i < graph.nodes_size(); ++i) {
    const v1::Node& node = graph.nodes(i);
    if (node.batch_norm().folded() &&
        ValuesPerChannel(start.info.spec(), index.shapes()[node.inputs(0)]) >= kLeastValuesToRestore) {
      totals.try_emplace(i);
    }
  }
  if (totals.empty()) return;
  Measure(start, index, context, totals);
  for (const auto& [node, total] : totals) Unfold(*graph.mutable_nodes(node), total.cpu(), start.student.tensors);
  if (context.ranks.rank() == 0) {
    log::Info("Measured the statistics of {} anew", Count(std::ssize(totals), "folded batch norm"));
  }
}

// NOLINTNEXTLINE(misc-const-correctness): all passes have one type.
void CheckBatchSize(Start& start, const StartContext& /*context*/) {
  const v1::Spec& spec = start.info.spec();
  if (!Trains(spec)) return;
  if (const v1::Node* node = FindStarvedBatchNorm(start.student.graph, spec)) {
    throw InputError(
        "train.batch_size is {}, which leaves the batch norm {} one number a channel. Each rank needs 2 examples at a "
        "time.",
        spec.train().batch_size(), node->name());
  }
}

}  // namespace ttq
