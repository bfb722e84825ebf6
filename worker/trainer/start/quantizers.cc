#include "worker/trainer/start/quantizers.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "graph/index.h"
#include "graph/layer_rules.h"
#include "quant/quantizer.h"
#include "worker/trainer/learn/layout.h"

namespace ttq {
namespace {

// For each of the student's quantized layers that can go on as it is, the trial's settings for it.
std::map<std::string, v1::QuantSpec> LayersThatGoOn(const Start& start) {
  const Weights& student = start.student;
  const std::vector<TensorSpec> specs = ListTensors(student.graph);
  std::map<std::string, v1::QuantSpec> going_on;
  for (const auto& [tensor, now] : QuantizedWeights(student.graph, start.info.spec().quant())) {
    const auto before = student.layers.find(specs[tensor].name);
    if (before != student.layers.end() && CanGoOn(before->second.spec, now)) going_on[before->first] = now;
  }
  return going_on;
}

bool HasStatistics(const v1::Node& node) { return node.has_batch_norm() && !node.batch_norm().folded(); }

void Shrink(const TensorSpec& spec, const v1::Node& norm, StateDict& tensors) {
  const at::Tensor weight = ViewAsTensor(tensors.at(spec.name));
  const double factor = std::sqrt(2.0 * static_cast<double>(spec.shape[0])) / weight.norm().item<double>();
  if (factor > 0.5) return;
  const double epsilon = norm.batch_norm().epsilon();
  weight.mul_(factor);
  ViewAsTensor(tensors.at(norm.name() + ".running_mean")).mul_(factor);
  ViewAsTensor(tensors.at(norm.name() + ".running_var"))
      .add_(epsilon)
      .mul_(factor * factor)
      .sub_(epsilon)
      .clamp_min_(0);
}

// At 1, the paper's rule gives all latent weights the same gradient, which suits SGD. But only batch norm that is
// training makes up for weights of the wrong size.
bool ScalesStartAtOne(const v1::Spec& spec, const v1::Graph& graph, const GraphIndex& index, int layer) {
  if (spec.quant().scale_init() != v1::SCALE_INIT_AUTO) return spec.quant().scale_init() == v1::SCALE_INIT_ONE;
  if (spec.train().optimizer() != v1::OPTIMIZER_SGD || !Trains(spec) || index.IsShared(layer)) return false;
  return std::ranges::any_of(index.ReadersOf(layer + 1),
                             [&](int reader) { return HasStatistics(graph.nodes(reader)); });
}

}  // namespace

void AdaptLatentLayers(Start& start, const StartContext& /*context*/) {
  Weights& student = start.student;
  const v1::QuantSpec& quant = start.info.spec().quant();
  const std::map<std::string, v1::QuantSpec> going_on = LayersThatGoOn(start);
  for (const auto& [name, layer] : student.layers) {
    if (!going_on.contains(name)) ReplaceLatentByValues(student, name);
  }
  if (quant.has_scale_init() && quant.scale_init() != v1::SCALE_INIT_AUTO) {
    std::erase_if(student.layers, [](const auto& entry) { return entry.second.IsLatent(); });
  }
}

void RestartQuantizedLayers(Start& start, const StartContext& /*context*/) {
  if (start.info.spec().quant().scale_init() == v1::SCALE_INIT_ONE) return;
  for (const auto& [name, spec] : LayersThatGoOn(start)) {
    LayerState& layer = start.student.layers.at(name);
    if (layer.IsLatent()) continue;
    layer.scales = CopyToHost(MakeQuantizer(spec)->Restart(ViewAsTensor(start.student.tensors.at(name))));
  }
}

void ShrinkQuantizedLayers(Start& start, const StartContext& /*context*/) {
  if (!Trains(start.info.spec())) return;
  Weights& student = start.student;
  const GraphIndex index(student.graph);
  for (const TensorSpec& spec : index.tensors()) {
    const auto layer = student.layers.find(spec.name);
    if (layer == student.layers.end() || layer->second.IsLatent()) continue;
    const std::vector<int>& readers = index.ReadersOf(spec.node + 1);
    const bool has_bias = index.OfNode(spec.node, index.tensors()).size() > 1;
    if (!has_bias && !index.IsShared(spec.node) && readers.size() == 1 &&
        HasStatistics(student.graph.nodes(readers[0]))) {
      Shrink(spec, student.graph.nodes(readers[0]), student.tensors);
    }
  }
}

void StartQuantizers(Start& start, const StartContext& /*context*/) {
  start.student = WithQuantizers(std::move(start.student), start.info.spec());
}

Weights WithQuantizers(Weights weights, const v1::Spec& spec) {
  const GraphIndex index(weights.graph);
  std::map<std::string, LayerState> earlier = std::exchange(weights.layers, {});
  for (const auto& [tensor, settings] : QuantizedWeights(weights.graph, spec.quant())) {
    const TensorSpec& weight = index.tensors()[tensor];
    LayerState& layer = weights.layers[weight.name];
    layer = {.spec = settings, .scales = std::move(earlier[weight.name].scales)};
    if (layer.IsLatent()) continue;
    const at::Tensor scales = MakeQuantizer(settings)->Start(ViewAsTensor(weights.tensors.at(weight.name)));
    if (ScalesStartAtOne(spec, weights.graph, index, weight.node)) scales.fill_(1);
    layer.scales = CopyToHost(scales);
  }
  return weights;
}

void ReplaceLatentByValues(Weights& weights, const std::string& name) {
  const auto layer = weights.layers.find(name);
  if (layer == weights.layers.end()) return;
  const std::optional<FloatTensor> scales = std::exchange(layer->second.scales, std::nullopt);
  if (!scales) return;
  FloatTensor& weight = weights.tensors.at(name);
  weight = CopyToHost(MakeQuantizer(layer->second.spec)->Quantize(ViewAsTensor(weight), ViewAsTensor(*scales)).weights);
}

}  // namespace ttq
