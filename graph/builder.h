#pragma once

#include <string>
#include <vector>

#include "graph/graph.h"

namespace ttq {

v1::Window MakeWindow(int64_t size, int64_t stride, int64_t before, int64_t after);

// Builds a graph node by node. A method that adds one returns its value, and throws InputError if it could not run.
class GraphBuilder {
 public:
  static constexpr int kInput = 0;

  explicit GraphBuilder(const v1::Shape& input);

  // `node` has its operator, and gets the rest here.
  int Append(v1::Node node, const std::vector<int>& inputs, const std::string& name = "");

  // These are square, and a convolution has no bias.
  int Conv(const std::string& name, int input, int64_t channels, const v1::Window& window, int64_t groups = 1);
  int MaxPool(int input, const v1::Window& window);

  int Linear(const std::string& name, int input, int64_t features, bool bias);
  // These two have all of their tensors.
  int Pointwise(const std::string& name, int input, int64_t features);
  int LayerNorm(const std::string& name, int input);
  int BatchNorm(const std::string& name, int input);
  int Relu(int input);
  int Add(int left, int right);
  int Mul(int left, int right);
  int GlobalAveragePool(int input);

  v1::Shape ShapeOf(int value) const { return shapes_[value]; }
  // The node that makes a value. Changes must leave its shape as it is.
  v1::Node& NodeOf(int value) { return *graph_.mutable_nodes(value - 1); }
  const v1::Graph& graph() const { return graph_; }

 private:
  v1::Graph graph_;
  std::vector<v1::Shape> shapes_;
};

}  // namespace ttq
