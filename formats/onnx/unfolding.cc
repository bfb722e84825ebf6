#include "formats/onnx/unfolding.h"

#include <algorithm>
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

std::vector<float> BiasOf(const Import& import, const v1::Node& layer) {
  const auto found = import.weights.find(layer.name() + ".bias");
  return found == import.weights.end() ? std::vector<float>() : found->second.values;
}

// Leaves the node's bias among the weights only if it is not the owner's.
void Tie(Import& import, v1::Node& node, const v1::Node& owner) {
  v1::Node layer = node;
  layer.set_name(owner.name());
  layer.clear_inputs();
  if (BiasOf(import, node) == BiasOf(import, owner)) {
    import.weights.erase(node.name() + ".bias");
  } else {
    if (layer.has_conv()) layer.mutable_conv()->set_bias(false);
    if (layer.has_linear()) layer.mutable_linear()->set_bias(false);
    if (layer.has_pointwise()) layer.mutable_pointwise()->set_bias(false);
  }
  *node.mutable_tied()->mutable_layer() = std::move(layer);
}

// Turns each layer that has an earlier one's weight into a Tied, and returns the names of those earlier ones.
std::set<std::string> TieLayers(Import& import, const std::vector<bool>& needed) {
  std::map<std::string, const v1::Node*> by_source;
  std::set<std::string> repeated;
  for (int value = 1; value < std::ssize(needed); ++value) {
    v1::Node& node = import.net.NodeOf(value);
    const auto weight = import.weights.find(node.name() + ".weight");
    if (!needed[value] || weight == import.weights.end() || import.sources[weight->first].empty()) continue;
    // Exporters merge tensors that merely start alike.
    const std::vector<float>& numbers = weight->second.values;
    if (std::ranges::count(numbers, numbers.front()) == std::ssize(numbers)) continue;
    const v1::Node& first = *by_source.emplace(import.sources[weight->first], &node).first->second;
    const FloatTensor& shared = import.weights.at(first.name() + ".weight");
    if (&first == &node || shared.values != numbers) continue;
    if (IsLayer(node) && shared.shape == weight->second.shape) {
      repeated.insert(first.name());
      Tie(import, node, first);
    } else {
      import.warnings.push_back(
          fmt::format("{} and {} share a weight, but only convolutions and linear layers can. They will train apart.",
                      first.name(), node.name()));
    }
  }
  return repeated;
}

// A Tied has no tensors, so a bias of its own takes a second node, which gets its name.
int AppendWithBias(GraphBuilder& net, const v1::Node& node, const std::vector<int>& inputs, const StateDict& weights) {
  if (!node.has_tied() || !weights.contains(node.name() + ".bias")) return net.Append(node, inputs, node.name());
  v1::Node bias;
  bias.mutable_bias();
  return net.Append(bias, {net.Append(node, inputs)}, node.name());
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
    if (last_layer == 0 && IsLayer(node)) last_layer = value;
    if (node.has_batch_norm()) normalized[node.inputs(0)] = true;
    for (const int input : node.inputs()) needed[input] = true;
  }
  Require(last_layer > 0, "it has no convolution and no linear layer");

  const std::set<std::string> repeated = TieLayers(import, needed);
  const bool has_layer_norm = std::ranges::any_of(graph.nodes(), &v1::Node::has_layer_norm);

  GraphBuilder net(graph.input());
  std::vector<int> new_value(needed.size(), GraphBuilder::kInput);
  for (int value = 1; value <= output; ++value) {
    if (!needed[value]) continue;
    const v1::Node& node = graph.nodes(value - 1);
    std::vector<int> inputs;
    for (const int input : node.inputs()) inputs.push_back(new_value[input]);
    new_value[value] = AppendWithBias(net, node, inputs, import.weights);
    // On a single pixel, as in squeeze-and-excitation, a convolution hardly ever had batch norm.
    const v1::Shape in = net.ShapeOf(inputs[0]);
    if (!node.has_conv() || normalized[value] || value == last_layer || in.height() * in.width() == 1) continue;
    if (has_layer_norm || repeated.contains(node.name())) continue;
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
