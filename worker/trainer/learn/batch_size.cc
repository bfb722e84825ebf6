#include "worker/trainer/learn/batch_size.h"

#include "graph/graph.h"

namespace ttq {

int64_t ValuesPerChannel(const v1::Spec& spec, const v1::Shape& shape) {
  const int64_t ranks = spec.train().sync_batch_norm() ? 1 : spec.resources().ranks();
  return spec.train().batch_size() / spec.train().accumulate() / ranks * shape.height() * shape.width();
}

const v1::Node* FindStarvedBatchNorm(const v1::Graph& graph, const v1::Spec& spec) {
  const std::vector<v1::Shape> shapes = InferShapes(graph);
  for (const v1::Node& node : graph.nodes()) {
    if (node.has_batch_norm() && !node.batch_norm().folded() && ValuesPerChannel(spec, shapes[node.inputs(0)]) <= 1) {
      return &node;
    }
  }
  return nullptr;
}

}  // namespace ttq
