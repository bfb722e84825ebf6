#include "formats/onnx/unfolding.h"

#include <cmath>

namespace ttq::onnx_import {
namespace {

// Moves a convolution's bias, and the sizes of its filters, into a batch norm's tensors.
void SplitOff(const std::string& conv, const std::string& norm, StateDict& weights) {
  FloatTensor& weight = weights.at(conv + ".weight");
  const int64_t filters = weight.shape[0];
  const int64_t length = std::ssize(weight.values) / filters;
  FloatTensor gain{.shape = {filters}};
  for (int64_t filter = 0; filter < filters; ++filter) {
    const std::span values = std::span(weight.values).subspan(filter * length, length);
    double squares = 0;
    for (const double value : values) squares += value * value;
    // He's initialization gives a filter a squared length of 2, and the default rates suit that.
    const auto factor = static_cast<float>(std::sqrt(squares / 2));
    gain.values.push_back(std::isnormal(factor) ? factor : 1);
    for (float& value : values) value /= gain.values.back();
  }
  weights[norm + ".weight"] = std::move(gain);
  const auto bias = weights.extract(conv + ".bias");
  weights[norm + ".bias"] =
      bias ? bias.mapped() : FloatTensor{.shape = {filters}, .values = std::vector<float>(filters)};
}

}  // namespace

v1::Graph FinishGraph(Import& import, int output) {
  const v1::Graph& graph = import.net.graph();
  CheckWeightsFit(import.weights, graph, "a layer's data");
  std::vector<bool> needed(graph.nodes_size() + 1);
  std::vector<bool> normalized(needed.size());
  needed[output] = true;
  int last_layer = 0;
  for (int value = output; value > 0; --value) {
    const v1::Node& node = graph.nodes(value - 1);
    if (!needed[value]) continue;
    if (last_layer == 0 && (node.has_conv() || node.has_linear())) last_layer = value;
    if (node.has_batch_norm()) normalized[node.inputs(0)] = true;
    for (const int input : node.inputs()) needed[input] = true;
  }
  Require(last_layer > 0, "it has no convolution and no linear layer");

  GraphBuilder net(graph.input());
  std::vector<int> new_value(needed.size(), GraphBuilder::kInput);
  for (int value = 1; value <= output; ++value) {
    if (!needed[value]) continue;
    const v1::Node& node = graph.nodes(value - 1);
    std::vector<int> inputs;
    for (const int input : node.inputs()) inputs.push_back(new_value[input]);
    new_value[value] = net.Append(node, inputs, node.name());
    // On a single pixel, as in squeeze-and-excitation, a convolution hardly ever had batch norm.
    const v1::Shape in = net.ShapeOf(inputs[0]);
    if (!node.has_conv() || normalized[value] || value == last_layer || in.height() * in.width() == 1) continue;
    const std::string name = import.UniqueName(node.name() + ".bn");
    SplitOff(node.name(), name, import.weights);
    net.NodeOf(new_value[value]).mutable_conv()->set_bias(false);
    new_value[value] = net.BatchNorm(name, new_value[value]);
    net.NodeOf(new_value[value]).mutable_batch_norm()->set_folded(true);
  }
  StateDict kept;
  for (const TensorSpec& tensor : ListTensors(net.graph())) kept.insert(import.weights.extract(tensor.name));
  import.weights = std::move(kept);
  return net.graph();
}

}  // namespace ttq::onnx_import
