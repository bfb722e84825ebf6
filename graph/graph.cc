#include "graph/graph.h"

#include <algorithm>
#include <array>
#include <ranges>
#include <set>

#include "base/bytes.h"
#include "base/error.h"
#include "base/text.h"
#include "graph/require.h"

namespace ttq {
namespace {

bool IsSize(int64_t number, int64_t least) { return number >= least && number < kMaxElements; }

int64_t Padded(int64_t size, const v1::Margin& margin) {
  Require(IsSize(margin.before(), 0) && IsSize(margin.after(), 0), "its padding is out of range");
  return size + margin.before() + margin.after();
}

int64_t Windowed(int64_t size, const v1::Window& window) {
  Require(IsSize(window.size(), 1) && IsSize(window.stride(), 1) && IsSize(window.dilation(), 1),
          "its kernel size, stride or dilation is out of range");
  const int64_t room = Padded(size, window.padding()) - (((window.size() - 1) * window.dilation()) + 1);
  Require(room >= 0, "its input is smaller than its kernel");
  return (room / window.stride()) + 1;
}

int64_t Sliced(int64_t size, bool has_range, const v1::Range& range) {
  if (!has_range) return size;
  Require(range.start() >= 0 && range.start() < range.end() && range.end() <= size && range.step() > 0,
          "its range does not lie within its input");
  return ((range.end() - range.start() - 1) / range.step()) + 1;
}

int64_t Pooled(int64_t size, const v1::Window& window) {
  const int64_t result = Windowed(size, window);
  Require(std::max(window.padding().before(), window.padding().after()) <= (window.size() - 1) * window.dilation(),
          "a window lies wholly in its padding");
  return result;
}

v1::Shape PoolShape(const v1::Shape& in, const v1::Pool& pool) {
  return MakeShape(in.channels(), Pooled(in.height(), pool.height()), Pooled(in.width(), pool.width()));
}

v1::Shape BroadcastShape(const v1::Shape& left, const v1::Shape& right) {
  const auto common = [](int64_t a, int64_t b) {
    Require(a == b || a == 1 || b == 1, "its inputs differ in shape");
    return std::max(a, b);
  };
  return MakeShape(common(left.channels(), right.channels()), common(left.height(), right.height()),
                   common(left.width(), right.width()));
}

v1::Shape ConcatShape(const v1::Node& node, std::span<const v1::Shape> earlier) {
  v1::Shape shape = earlier[node.inputs(0)];
  shape.set_channels(0);
  for (const int input : node.inputs()) {
    Require(earlier[input].height() == shape.height() && earlier[input].width() == shape.width(),
            "its inputs differ in height or width");
    shape.set_channels(shape.channels() + earlier[input].channels());
  }
  return shape;
}

v1::Shape TransposeShape(const v1::Shape& in, const v1::Transpose& transpose) {
  Require(transpose.sizes_size() <= kMaxAxes && CountElements(AsSpan(transpose.sizes())) == CountElements(in) &&
              std::ranges::is_permutation(transpose.order(), std::views::iota(0, transpose.sizes_size())),
          "its axes do not match its input");
  return MakeShape(CountElements(in), 1, 1);
}

v1::Shape UncheckedShape(const v1::Node& node, std::span<const v1::Shape> earlier) {
  const v1::Shape& in = earlier[node.inputs(0)];
  const auto suits_channels = [&](int64_t count) { return count == 1 || count == in.channels(); };
  switch (node.op_case()) {
    case v1::Node::kConv: {
      const v1::Conv& conv = node.conv();
      Require(conv.groups() > 0 && in.channels() % conv.groups() == 0 && conv.out_channels() % conv.groups() == 0,
              "its groups do not divide its channels");
      return MakeShape(conv.out_channels(), Windowed(in.height(), conv.height()), Windowed(in.width(), conv.width()));
    }
    case v1::Node::kLinear: return MakeShape(node.linear().out_features(), 1, 1);
    case v1::Node::kAdd:
    case v1::Node::kMul: return BroadcastShape(in, earlier[node.inputs(1)]);
    case v1::Node::kBatchNorm:
    case v1::Node::kClip:
    case v1::Node::kPrelu:
    case v1::Node::kRelu: return in;
    case v1::Node::kActivation:
      if (node.activation().function() == v1::FUNCTION_UNSPECIFIED) break;
      if (!v1::Function_IsValid(node.activation().function())) break;
      return in;
    case v1::Node::kAffine:
      Require(suits_channels(node.affine().scale_size()) && suits_channels(node.affine().shift_size()),
              "its numbers do not match its channels");
      return in;
    case v1::Node::kMaxPool: return PoolShape(in, node.max_pool());
    case v1::Node::kAveragePool:
      Require(node.average_pool().height().dilation() == 1 && node.average_pool().width().dilation() == 1,
              "an average cannot be dilated");
      return PoolShape(in, node.average_pool());
    case v1::Node::kConcat: return ConcatShape(node, earlier);
    case v1::Node::kReshape:
      Require(CountElements(node.reshape().shape()) == CountElements(in), "it changes the number of values");
      return node.reshape().shape();
    case v1::Node::kTranspose: return TransposeShape(in, node.transpose());
    case v1::Node::kPad:
      return MakeShape(Padded(in.channels(), node.pad().channels()), Padded(in.height(), node.pad().height()),
                       Padded(in.width(), node.pad().width()));
    case v1::Node::kSlice: {
      const v1::Slice& slice = node.slice();
      return MakeShape(Sliced(in.channels(), slice.has_channels(), slice.channels()),
                       Sliced(in.height(), slice.has_height(), slice.height()),
                       Sliced(in.width(), slice.has_width(), slice.width()));
    }
    case v1::Node::kGlobalAveragePool: return MakeShape(in.channels(), 1, 1);
    case v1::Node::OP_NOT_SET: break;
  }
  throw InputError("this version of ttq does not know its operator");
}

void AddTensors(const v1::Node& node, int index, const v1::Shape& in, std::vector<TensorSpec>& tensors) {
  const auto add = [&](const char* suffix, TensorRole role, std::vector<int64_t> shape) {
    tensors.push_back({.name = node.name() + suffix, .shape = std::move(shape), .role = role, .node = index});
  };
  if (node.has_conv()) {
    const v1::Conv& conv = node.conv();
    add(".weight", TensorRole::kWeight,
        {conv.out_channels(), in.channels() / conv.groups(), conv.height().size(), conv.width().size()});
    if (conv.bias()) add(".bias", TensorRole::kBias, {conv.out_channels()});
  } else if (node.has_linear()) {
    add(".weight", TensorRole::kWeight, {node.linear().out_features(), CountElements(in)});
    if (node.linear().bias()) add(".bias", TensorRole::kBias, {node.linear().out_features()});
  } else if (node.has_prelu()) {
    add(".weight", TensorRole::kGain, {node.prelu().shared() ? 1 : in.channels()});
  } else if (node.has_batch_norm()) {
    add(".weight", TensorRole::kGain, {in.channels()});
    add(".bias", TensorRole::kBias, {in.channels()});
    if (node.batch_norm().folded()) return;
    add(".running_mean", TensorRole::kRunningMean, {in.channels()});
    add(".running_var", TensorRole::kRunningVariance, {in.channels()});
  }
}

}  // namespace

int64_t CountElements(std::span<const int64_t> shape) {
  // An empty axis must not hide others whose strides would overflow.
  int64_t span = 1;
  for (const int64_t size : shape) {
    if (!IsSize(size, 0) || span * size > kMaxElements) {
      throw InputError("the shape {} is out of range", ShapeText(shape));
    }
    span *= std::max<int64_t>(size, 1);
  }
  return std::ranges::count(shape, 0) > 0 ? 0 : span;
}

int64_t CountElements(const v1::Shape& shape) {
  return CountElements(std::array{shape.channels(), shape.height(), shape.width()});
}

v1::Shape OutputShape(const v1::Node& node, std::span<const v1::Shape> earlier) {
  Require(node.has_concat() ? node.inputs_size() > 0 : node.inputs_size() == (node.has_add() || node.has_mul() ? 2 : 1),
          "it has the wrong number of inputs");
  for (const int input : node.inputs()) {
    Require(input >= 0 && std::cmp_less(input, earlier.size()), "an input is not an earlier value");
  }
  v1::Shape shape = UncheckedShape(node, earlier);
  Require(CountElements(shape) > 0, "its output is empty");
  return shape;
}

int LastLayer(const v1::Graph& graph) {
  int last = graph.nodes_size() - 1;
  while (last >= 0 && !graph.nodes(last).has_conv() && !graph.nodes(last).has_linear()) --last;
  Require(last >= 0, "the network has no convolution and no linear layer");
  return last;
}

v1::Shape MakeShape(int64_t channels, int64_t height, int64_t width) {
  v1::Shape shape;
  shape.set_channels(channels);
  shape.set_height(height);
  shape.set_width(width);
  return shape;
}

std::vector<v1::Shape> InferShapes(const v1::Graph& graph) {
  Require(CountElements(graph.input()) > 0 && graph.nodes_size() > 0, "the graph is empty");
  std::vector<v1::Shape> shapes = {graph.input()};
  for (const v1::Node& node : graph.nodes()) {
    try {
      shapes.push_back(OutputShape(node, shapes));
    } catch (const InputError& error) {
      throw InputError("node {} ({}): {}", shapes.size() - 1, node.name(), error.what());
    }
  }
  return shapes;
}

std::vector<TensorSpec> ListTensors(const v1::Graph& graph) {
  const std::vector<v1::Shape> shapes = InferShapes(graph);
  std::vector<TensorSpec> tensors;
  for (int i = 0; i < graph.nodes_size(); ++i) AddTensors(graph.nodes(i), i, shapes[graph.nodes(i).inputs(0)], tensors);
  std::set<std::string> names;
  int64_t total = 0;
  for (const TensorSpec& tensor : tensors) {
    if (!names.insert(tensor.name).second) throw InputError("two tensors are named {}", tensor.name);
    total += CountElements(tensor.shape);
    if (total > kMaxElements) throw InputError("the network has more than {} parameters", kMaxElements);
  }
  return tensors;
}

}  // namespace ttq
