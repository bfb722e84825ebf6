#include "graph/index.h"

#include <algorithm>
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
  for (int node = 0; node < graph.nodes_size(); ++node) {
    try {
      Add(graph, node);
    } catch (const InputError& error) {
      throw InputError("node {} ({}): {}", node, graph.nodes(node).name(), error.what());
    }
  }
  CheckTensors();
}

void GraphIndex::Add(const v1::Graph& graph, int node) {
  Signature signature = CheckNode(graph.nodes(node), shapes_);
  shapes_.push_back(std::move(signature.output));
  for (const int input : graph.nodes(node).inputs()) readers_[input].push_back(node);
  if (signature.owner) {
    const auto owner =
        static_cast<int>(std::ranges::find(graph.nodes(), *signature.owner, &v1::Node::name) - graph.nodes().begin());
    const size_t count = signature.tensors.size();
    Require(owner < node && count <= runs_[owner].count &&
                std::ranges::equal(OfNode(owner, tensors_).first(count), signature.tensors, {}, &TensorSpec::shape,
                                   &TensorSpec::shape),
            "no earlier node has the tensors that it shares");
    runs_[owner].is_shared = true;
    runs_.push_back({.first = runs_[owner].first, .count = count, .is_shared = true});
    return;
  }
  runs_.push_back({.first = tensors_.size(), .count = signature.tensors.size()});
  for (TensorSpec& tensor : signature.tensors) {
    tensor.name.insert(0, graph.nodes(node).name());
    tensor.node = node;
    tensors_.push_back(std::move(tensor));
  }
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
