#include "formats/way_back/by_names.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "formats/class_names.h"
#include "graph/index.h"

namespace ttq::way_back {
namespace {

bool IsSmallNumber(std::string_view text) {
  return !text.empty() && text.size() < 6 && text.find_first_not_of("0123456789") == std::string_view::npos;
}

// The module so many places later in an nn.Sequential, or "" if this one is in none.
std::string LaterSibling(const std::string& name, int places) {
  const std::string leaf = LeafOf(name);
  if (!IsSmallNumber(leaf)) return "";
  return name.substr(0, name.size() - leaf.size()) + std::to_string(std::stoi(leaf) + places);
}

// A network has batch norm after most of its convolutions, or after none.
bool SeemsToHaveHadNorms(const std::vector<Module>& modules, const v1::Graph& graph,
                         const std::set<std::string>& names) {
  const GraphIndex index(graph);
  int votes = 0;
  for (const Module& layer : modules) {
    if (layer.gain.empty()) continue;
    const bool is_activated = std::ranges::any_of(index.ReadersOf(layer.last_node + 1), [&](int reader) {
      return graph.nodes(reader).has_relu() || graph.nodes(reader).has_clip() || graph.nodes(reader).has_activation();
    });
    // As in VGG, the numbers leave room for the activation alone.
    if (is_activated && names.contains(LaterSibling(layer.name, 2))) return false;
    votes += UsualNormName(layer.name).empty() ? -1 : 1;
  }
  return votes > 0;
}

// On a single pixel, the import adds no batch norm. A deep network comes to that on small images, before its pool.
bool IsConvolutionOfBody(const Module& module, const v1::Graph& graph) {
  const auto pool = std::ranges::find_if(graph.nodes(), &v1::Node::has_global_average_pool);
  return graph.nodes(module.node).conv().bias() &&
         module.node < std::min<int64_t>(pool - graph.nodes().begin(), LastLayer(graph));
}

Home HomeByName(Module& module) {
  if (module.kind == Module::Kind::kBatchNorm) return NormNamed(module.name);
  // As in torchvision's ConvNeXt.
  if (module.kind == Module::Kind::kScale && LeafOf(module.name) == "layer_scale") module.weight.shape.resize(3, 1);
  if (module.Key() == module.name) return {.weight = module.name};
  if (LeafOf(module.name) != "in_proj") return HomeNamed(module.name, !module.bias.empty());
  return {.weight = module.name + "_weight", .bias = module.name + "_bias"};
}

// The import numbers a module that runs again, as in fc_2. Under another name, it is another module with that weight.
void AddTwins(std::vector<Module>& modules, const v1::Graph& graph) {
  for (const v1::Node& node : graph.nodes()) {
    if (!node.has_tied()) continue;
    const auto layer = std::ranges::find(modules, node.tied().layer().name(), &Module::name);
    if (layer == modules.end() || node.name().empty() || node.name().starts_with(layer->name + "_")) continue;
    layer->twins.push_back(HomeNamed(node.name(), !layer->home.bias.empty()));
  }
}

}  // namespace

bool IsBuiltIn(const v1::ModelInfo& info) {
  return !info.spec().model().has_onnx() && !info.spec().model().arch().empty();
}

std::string UsualNormName(const std::string& layer) {
  const std::string leaf = LeafOf(layer);
  const std::string path = layer.substr(0, layer.size() - leaf.size());
  if (leaf == "convolution") return path + "normalization";
  if (leaf == "conv" || (leaf.starts_with("conv") && IsSmallNumber(leaf.substr(4)))) {
    return path + "bn" + leaf.substr(4);
  }
  return LaterSibling(layer, 1);
}

void PlaceByNames(std::vector<Module>& modules, const v1::ModelInfo& info, Warnings& warnings) {
  std::set<std::string> names;
  for (const Module& module : modules) names.insert(module.name);
  const bool had_norms = SeemsToHaveHadNorms(modules, info.graph(), names);
  std::vector<std::string> with_norm;
  std::vector<std::string> without_norm;
  for (Module& module : modules) {
    module.home = HomeByName(module);
    if (module.gain.empty() && !(had_norms && IsConvolutionOfBody(module, info.graph()))) continue;
    const std::string norm = UsualNormName(module.name);
    if ((had_norms || module.needs_norm) && !norm.empty() && names.insert(norm).second) {
      module.home.bias.clear();
      module.norm = NormNamed(norm);
      with_norm.push_back(fmt::format("{} after {}", norm, module.name));
    } else {
      without_norm.push_back(module.name);
    }
  }
  AddTwins(modules, info.graph());
  if (IsBuiltIn(info)) return;
  std::string text = "The keys are guesses, since an ONNX file keeps only some of PyTorch's names.";
  if (!with_norm.empty()) text += fmt::format(" These batch norms are assumed: {}.", SomeNames(with_norm));
  if (!without_norm.empty()) text += fmt::format(" No batch norm is assumed after {}.", SomeNames(without_norm));
  warnings.push_back(text + " To settle the keys, give the original's weights as --template FILE.");
}

}  // namespace ttq::way_back
