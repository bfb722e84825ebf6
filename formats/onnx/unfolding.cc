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

// Whether two layers are one module that runs twice.
bool AreOneLayer(const Import& import, v1::Node first, v1::Node second) {
  const auto values = [&import](const v1::Node& node, const char* suffix) {
    const auto found = import.weights.find(node.name() + suffix);
    return found == import.weights.end() ? std::vector<float>() : found->second.values;
  };
  if (values(first, ".weight") != values(second, ".weight") || values(first, ".bias") != values(second, ".bias")) {
    return false;
  }
  for (v1::Node* node : {&first, &second}) {
    node->clear_name();
    node->clear_inputs();
  }
  return first.SerializeAsString() == second.SerializeAsString();
}

// Turns each node that repeats an earlier layer into a Tied, and returns the names of the layers that are repeated.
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
    if (&first == &node) continue;
    if (IsLayer(node) && AreOneLayer(import, first, node)) {
      repeated.insert(first.name());
      *node.mutable_tied()->mutable_layer() = first;
      node.mutable_tied()->mutable_layer()->clear_inputs();
    } else if (numbers == import.weights.at(first.name() + ".weight").values) {
      import.warnings.push_back(fmt::format(
          "{} and {} share a weight, but are not the same convolution or linear layer. They will train apart.",
          first.name(), node.name()));
    }
  }
  return repeated;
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
    new_value[value] = net.Append(node, inputs, node.name());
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
