#include "worker/trainer/start/start.h"

#include <algorithm>
#include <cmath>

#include "quant/quantizer.h"
#include "worker/trainer/learn/layout.h"

namespace ttq {
namespace {

// At 1, the paper's rule gives all latent weights the same gradient, which suits SGD. But only batch norm that is
// training makes up for weights of the wrong size.
bool ScalesStartAtOne(const v1::Graph& graph, const v1::Spec& spec, const TensorSpec& weight) {
  if (spec.quant().scale_init() != v1::SCALE_INIT_AUTO) return spec.quant().scale_init() == v1::SCALE_INIT_ONE;
  if (spec.train().optimizer() != v1::OPTIMIZER_SGD || !Trains(spec)) return false;
  return std::ranges::any_of(graph.nodes(), [&](const v1::Node& node) {
    return node.has_batch_norm() && !node.batch_norm().folded() && node.inputs(0) == weight.node + 1;
  });
}

}  // namespace

bool Trains(const v1::Spec& spec) { return spec.train().steps() > 0 || spec.train().epochs() > 0; }

std::string ScalesName(const TensorSpec& weight) { return weight.name + ".scales"; }

StateDict StartQuantizing(const v1::Graph& graph, const v1::Spec& spec, StateDict tensors) {
  const std::vector<TensorSpec> specs = ListTensors(graph);
  for (const QuantizedWeight& layer : QuantizedWeights(graph, spec.quant())) {
    const TensorSpec& weight = specs[layer.tensor];
    if (tensors.contains(ScalesName(weight))) continue;
    const at::Tensor scales = MakeQuantizer(layer.spec)->Start(ViewAsTensor(tensors.at(weight.name)));
    tensors[ScalesName(weight)] = CopyToHost(ScalesStartAtOne(graph, spec, weight) ? scales.fill_(1) : scales);
  }
  return tensors;
}

std::set<std::string> AdaptQuantizedLayers(const v1::Graph& graph, const v1::QuantSpec& before,
                                           const v1::QuantSpec& now, StateDict& tensors) {
  const std::vector<TensorSpec> specs = ListTensors(graph);
  const std::vector<QuantizedWeight> next = QuantizedWeights(graph, now);
  std::set<std::string> replaced;
  const bool new_scales = now.has_scale_init() && now.scale_init() != v1::SCALE_INIT_AUTO;
  for (const QuantizedWeight& layer : QuantizedWeights(graph, before)) {
    FloatTensor& weight = tensors.at(specs[layer.tensor].name);
    const std::string scales = ScalesName(specs[layer.tensor]);
    const auto successor = std::ranges::find(next, layer.tensor, &QuantizedWeight::tensor);
    const bool goes_on = successor != next.end() && CanGoOn(layer.spec, successor->spec);
    if (!goes_on) {
      replaced.insert(specs[layer.tensor].name);
      weight = CopyToHost(
          MakeQuantizer(layer.spec)->Quantize(ViewAsTensor(weight), ViewAsTensor(tensors.at(scales))).weights);
    }
    if (!goes_on || new_scales) tensors.erase(scales);
  }
  return replaced;
}

void RestartQuantizedLayers(const v1::Graph& graph, const v1::QuantSpec& before, const v1::QuantSpec& now,
                            const std::set<std::string>& quantized, StateDict& tensors) {
  if (quantized.empty() || now.scale_init() == v1::SCALE_INIT_ONE) return;
  const std::vector<TensorSpec> specs = ListTensors(graph);
  const std::vector<QuantizedWeight> earlier = QuantizedWeights(graph, before);
  for (const QuantizedWeight& layer : QuantizedWeights(graph, now)) {
    const TensorSpec& weight = specs[layer.tensor];
    const auto predecessor = std::ranges::find(earlier, layer.tensor, &QuantizedWeight::tensor);
    if (!quantized.contains(weight.name) || predecessor == earlier.end() || !CanGoOn(predecessor->spec, layer.spec)) {
      continue;
    }
    tensors[ScalesName(weight)] = CopyToHost(MakeQuantizer(layer.spec)->Restart(ViewAsTensor(tensors.at(weight.name))));
  }
}

void ShrinkQuantizedLayers(const v1::Graph& graph, const std::set<std::string>& quantized, StateDict& tensors) {
  for (const TensorSpec& spec : ListTensors(graph)) {
    if (!quantized.contains(spec.name) || tensors.contains(ScalesName(spec))) continue;
    const auto reads_it = [&](const v1::Node& node) { return std::ranges::count(node.inputs(), spec.node + 1) > 0; };
    if (std::ranges::count_if(graph.nodes(), reads_it) != 1) continue;
    const v1::Node& norm = *std::ranges::find_if(graph.nodes(), reads_it);
    if (!norm.has_batch_norm() || norm.batch_norm().folded() ||
        tensors.contains(graph.nodes(spec.node).name() + ".bias")) {
      continue;
    }
    const at::Tensor weight = ViewAsTensor(tensors.at(spec.name));
    const double factor = std::sqrt(2.0 * static_cast<double>(spec.shape[0])) / weight.norm().item<double>();
    if (factor > 0.5) continue;
    const double epsilon = norm.batch_norm().epsilon();
    weight.mul_(factor);
    ViewAsTensor(tensors.at(norm.name() + ".running_mean")).mul_(factor);
    ViewAsTensor(tensors.at(norm.name() + ".running_var"))
        .add_(epsilon)
        .mul_(factor * factor)
        .sub_(epsilon)
        .clamp_min_(0);
  }
}

}  // namespace ttq
