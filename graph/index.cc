#include "graph/index.h"

namespace ttq {

GraphIndex::GraphIndex(const v1::Graph& graph)
    : shapes_(InferShapes(graph)), readers_(shapes_.size()), tensors_(ListTensors(graph)) {
  size_t end = 0;
  for (int node = 0; node < graph.nodes_size(); ++node) {
    for (const int input : graph.nodes(node).inputs()) readers_[input].push_back(node);
    while (end < tensors_.size() && tensors_[end].node == node) ++end;
    first_tensors_.push_back(end);
  }
}

}  // namespace ttq
