#include "worker/trainer/start/batch_norm.h"

#include <ATen/ops/full_like.h>
#include <ATen/ops/stack.h>

#include <map>

#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/network.h"

namespace ttq {
namespace {

constexpr int64_t kImagesToMeasure = 256;
// With fewer, a batch's statistics would add more noise than they are worth.
constexpr int64_t kLeastValuesToRestore = 32;

// How many numbers of one channel a node sees in the smallest training pass.
int64_t ValuesPerChannel(const v1::Spec& spec, const v1::Shape& shape) {
  const int64_t ranks = spec.train().sync_batch_norm() ? 1 : spec.resources().ranks();
  return spec.train().batch_size() / spec.train().accumulate() / ranks * shape.height() * shape.width();
}

// Only across images in double: converting every number would hold the first step up.
at::Tensor SumByChannel(const at::Tensor& x) { return x.sum({2, 3}).sum(0, false, at::kDouble); }

// For each node's name, the rows count, sum and sum of squares, with a column for each channel of its input.
using Moments = std::map<std::string, at::Tensor>;

void Measure(const Checkpoint& start, Feed& feed, const Collective& ranks, Moments& moments) {
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(start.info.graph())) {
    tensors.push_back(ViewAsTensor(start.tensors.at(spec.name)).to(ranks.device()));
  }
  const Pass pass{.kernels = nullptr, .observe = [&](int value, const at::Tensor& x) {
                    for (const v1::Node& node : start.info.graph().nodes()) {
                      if (!node.has_batch_norm() || node.inputs(0) != value || !moments.contains(node.name())) continue;
                      const at::Tensor sum = SumByChannel(x);
                      const at::Tensor part =
                          at::stack({at::full_like(sum, x.numel() / x.size(1)), sum, SumByChannel(x.square())});
                      at::Tensor& total = moments[node.name()];
                      total = total.defined() ? total.add(part) : part;
                    }
                  }};
  const Network network(start.info.graph());
  const BatchStream batches = feed.Training(1, ((kImagesToMeasure - 1) / start.info.spec().train().batch_size()) + 1);
  while (const std::optional<Minibatch> batch = batches()) network.Forward(tensors, batch->images, pass);
  for (const auto& [name, total] : moments) ranks.Sum(total);
}

// The first batch norm that would see only one number a channel, or null.
const v1::Node* FindStarved(const v1::ModelInfo& info) {
  const std::vector<v1::Shape> shapes = InferShapes(info.graph());
  for (const v1::Node& node : info.graph().nodes()) {
    if (node.has_batch_norm() && !node.batch_norm().folded() &&
        ValuesPerChannel(info.spec(), shapes[node.inputs(0)]) <= 1) {
      return &node;
    }
  }
  return nullptr;
}

}  // namespace

int RestoreBatchNorm(Checkpoint& start, Feed& feed, const Collective& ranks) {
  v1::Graph& graph = *start.info.mutable_graph();
  const std::vector<v1::Shape> shapes = InferShapes(graph);
  Moments moments;
  for (const v1::Node& node : graph.nodes()) {
    if (node.batch_norm().folded() &&
        ValuesPerChannel(start.info.spec(), shapes[node.inputs(0)]) >= kLeastValuesToRestore) {
      moments.try_emplace(node.name());
    }
  }
  if (moments.empty()) return 0;
  Measure(start, feed, ranks, moments);
  for (v1::Node& node : *graph.mutable_nodes()) {
    if (!node.has_batch_norm() || !moments.contains(node.name())) continue;
    const at::Tensor totals = moments[node.name()].cpu();
    const at::Tensor mean = totals[1].div(totals[0]);
    const at::Tensor variance = totals[2].div(totals[0]).sub(mean.square()).clamp_min(0);
    const at::Tensor gain = ViewAsTensor(start.tensors.at(node.name() + ".weight"));
    ViewAsTensor(start.tensors.at(node.name() + ".bias")).add_(mean.mul(gain));
    gain.mul_(variance.add(node.batch_norm().epsilon()).sqrt());
    start.tensors[node.name() + ".running_mean"] = CopyToHost(mean.to(at::kFloat));
    start.tensors[node.name() + ".running_var"] = CopyToHost(variance.to(at::kFloat));
    node.mutable_batch_norm()->set_folded(false);
  }
  return static_cast<int>(moments.size());
}

bool BatchSuitsBatchNorm(const v1::ModelInfo& info) { return FindStarved(info) == nullptr; }

void CheckBatchSuitsBatchNorm(const v1::ModelInfo& info) {
  if (const v1::Node* node = FindStarved(info)) {
    throw InputError(
        "train.batch_size is {}, which leaves the batch norm {} one number a channel. Each rank needs 2 examples at a "
        "time.",
        info.spec().train().batch_size(), node->name());
  }
}

}  // namespace ttq
