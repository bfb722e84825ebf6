#include "graph/layer_rules.h"

#include <fnmatch.h>

#include "base/error.h"

namespace ttq {
namespace {

struct Layer {
  std::string name;
  bool quantized;
  QuantizedWeight weight;
};

void Apply(const v1::LayerRule& rule, std::vector<Layer>& layers) {
  bool matched = false;
  for (Layer& layer : layers) {
    if (fnmatch(rule.match().c_str(), layer.name.c_str(), 0) != 0) continue;
    matched = true;
    layer.quantized = !rule.float_();
    if (rule.has_threshold()) layer.weight.spec.set_threshold(rule.threshold());
    if (rule.has_sparsity()) layer.weight.spec.set_sparsity(rule.sparsity());
  }
  if (matched) return;
  throw InputError("{} matches no layer. Layers have names such as {}, {} and {}, and * stands for any text.",
                   rule.match(), layers.front().name, layers[layers.size() / 2].name, layers.back().name);
}

}  // namespace

std::vector<QuantizedWeight> QuantizedWeights(const v1::Graph& graph, const v1::QuantSpec& quant) {
  v1::QuantSpec common = quant;
  common.clear_layers();
  const std::vector<TensorSpec> tensors = ListTensors(graph);
  // Trials and files of the first release lack the key.
  const bool takes_depthwise = !quant.has_depthwise() || quant.depthwise();
  std::vector<Layer> layers;
  for (size_t i = 0; i < tensors.size(); ++i) {
    if (tensors[i].role != TensorRole::kWeight) continue;
    const v1::Node& node = graph.nodes(tensors[i].node);
    const bool is_depthwise = node.conv().groups() > 1 && tensors[i].shape[1] == 1;
    layers.push_back(
        {.name = node.name(), .quantized = takes_depthwise || !is_depthwise, .weight = {.tensor = i, .spec = common}});
  }
  if (layers.empty() || quant.method() == v1::METHOD_NONE) return {};
  layers.front().quantized = quant.first_layer();
  for (const int last = LastLayer(graph); Layer& layer : layers) {
    if (tensors[layer.weight.tensor].node >= last) layer.quantized = layer.quantized && quant.last_layer();
  }
  for (const v1::LayerRule& rule : quant.layers()) Apply(rule, layers);
  std::vector<QuantizedWeight> weights;
  for (Layer& layer : layers) {
    if (layer.quantized) weights.push_back(std::move(layer.weight));
  }
  return weights;
}

}  // namespace ttq
