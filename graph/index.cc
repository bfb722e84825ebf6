#include "graph/index.h"

#include <set>

namespace ttq {

Signature CheckNode(const v1::Node& node, Shapes earlier) {
  const Op op = OpOf(node);
  Require(node.inputs_size() > 0, "it has the wrong number of inputs");
  std::vector<v1::Shape> inputs;
  for (const int input : node.inputs()) {
    Require(input >= 0 && std::cmp_less(input, earlier.size()), "an input is not an earlier value");
    inputs.push_back(earlier[input]);
  }
  Signature signature = op.check(node, inputs);
  Require(CountElements(signature.output) > 0, "its output is empty");
  return signature;
}

GraphIndex::GraphIndex(const v1::Graph& graph) : shapes_{graph.input()}, readers_(graph.nodes_size() + 1) {
  Require(CountElements(graph.input()) > 0 && graph.nodes_size() > 0, "the graph is empty");
  for (int i = 0; i < graph.nodes_size(); ++i) {
    const v1::Node& node = graph.nodes(i);
    Signature signature;
    try {
      signature = CheckNode(node, shapes_);
    } catch (const InputError& error) {
      throw InputError("node {} ({}): {}", i, node.name(), error.what());
    }
    shapes_.push_back(std::move(signature.output));
    for (const int input : node.inputs()) readers_[input].push_back(i);
    for (TensorSpec& tensor : signature.tensors) {
      tensor.name.insert(0, node.name());
      tensor.node = i;
      tensors_.push_back(std::move(tensor));
    }
    first_tensors_.push_back(tensors_.size());
  }
  CheckTensors();
}

void GraphIndex::CheckTensors() const {
  std::set<std::string_view> names;
  int64_t total = 0;
  for (const TensorSpec& tensor : tensors_) {
    if (!names.insert(tensor.name).second) throw InputError("two tensors are named {}", tensor.name);
    total += CountElements(tensor.shape);
    if (total > kMaxElements) throw InputError("the network has more than {} parameters", kMaxElements);
  }
}

}  // namespace ttq
