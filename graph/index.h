#pragma once

#include <ranges>
#include <span>
#include <vector>

#include "graph/op.h"

namespace ttq {

// Given the shapes of all values before the node. Throws InputError unless it can be run.
Signature CheckNode(const v1::Node& node, Shapes earlier);

// What follows from a graph: each value's shape and readers, and each node's tensors. Value 0 is the input, and value
// i + 1 is the output of node i. It keeps no reference to the graph.
class GraphIndex {
 public:
  // Throws InputError, naming the node, unless the graph can be run.
  explicit GraphIndex(const v1::Graph& graph);

  const std::vector<v1::Shape>& shapes() const { return shapes_; }
  // The nodes that read a value, in their order, and once for each input that it is.
  const std::vector<int>& ReadersOf(int value) const { return readers_[value]; }
  // Node by node, and within a node in its operator's order.
  const std::vector<TensorSpec>& tensors() const { return tensors_; }

  // A node's part of any list that is in the order of tensors().
  auto OfNode(int node, std::ranges::contiguous_range auto& list) const {
    return std::span(std::ranges::data(list) + first_tensors_[node], first_tensors_[node + 1] - first_tensors_[node]);
  }

 private:
  void CheckTensors() const;

  std::vector<v1::Shape> shapes_;
  std::vector<std::vector<int>> readers_;
  std::vector<TensorSpec> tensors_;
  // For each node, and one past the last.
  std::vector<size_t> first_tensors_ = {0};
};

}  // namespace ttq
