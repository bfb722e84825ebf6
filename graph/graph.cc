#include "graph/graph.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "graph/index.h"
#include "graph/require.h"

namespace ttq {

int64_t CountElements(std::span<const int64_t> shape) {
  // An empty axis must not hide others whose strides would overflow.
  int64_t span = 1;
  for (const int64_t size : shape) {
    if (size < 0 || size >= kMaxElements || span * size > kMaxElements) {
      throw InputError("the shape {} is out of range", ShapeText(shape));
    }
    span *= std::max<int64_t>(size, 1);
  }
  return std::ranges::count(shape, 0) > 0 ? 0 : span;
}

int64_t CountElements(const v1::Shape& shape) {
  return CountElements(std::array{shape.channels(), shape.height(), shape.width()});
}

v1::Shape MakeShape(int64_t channels, int64_t height, int64_t width) {
  v1::Shape shape;
  shape.set_channels(channels);
  shape.set_height(height);
  shape.set_width(width);
  return shape;
}

bool IsLayer(const v1::Node& node) { return node.has_conv() || node.has_linear() || node.has_pointwise(); }

int LastLayer(const v1::Graph& graph) {
  const auto layer_before = [&graph](int node) {
    int earlier = node - 1;
    while (earlier >= 0 && !IsLayer(graph.nodes(earlier))) --earlier;
    return earlier;
  };
  const int last = layer_before(graph.nodes_size());
  Require(last >= 0, "the network has no convolution and no linear layer");
  const int other = layer_before(last);
  const auto adds_both = [&](const v1::Node& node) {
    return node.has_add() && std::ranges::is_permutation(node.inputs(), std::array{other + 1, last + 1});
  };
  const bool has_two_heads = other >= 0 && graph.nodes(other).has_linear() &&
                             std::ranges::any_of(graph.nodes(), adds_both) &&
                             std::ranges::any_of(graph.nodes(), &v1::Node::has_attention);
  return has_two_heads ? other : last;
}

std::vector<v1::Shape> InferShapes(const v1::Graph& graph) { return GraphIndex(graph).shapes(); }

std::vector<TensorSpec> ListTensors(const v1::Graph& graph) { return GraphIndex(graph).tensors(); }

}  // namespace ttq
