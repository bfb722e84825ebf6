#include "formats/way_back/module.h"

#include <algorithm>

#include "graph/index.h"

namespace ttq::way_back {
namespace {

Module::Kind KindOfNode(const v1::Node& node) {
  using enum Module::Kind;
  if (IsLayer(node) || node.has_bias()) return kLayer;
  if (node.has_batch_norm()) return kBatchNorm;
  if (node.has_layer_norm()) return kLayerNorm;
  if (node.has_prelu()) return kSlopes;
  if (node.has_insert_tokens()) return kTokens;
  return node.has_position_embedding() ? kPositions : kScale;
}

// An empty node unless exactly one reads the output of `node`.
const v1::Node& OnlyReader(const v1::Graph& graph, const GraphIndex& index, int node) {
  const std::vector<int>& readers = index.ReadersOf(node + 1);
  return readers.size() == 1 ? graph.nodes(readers[0]) : v1::Node::default_instance();
}

void Compose(Module& layer, const auto& scale, const auto& shift) {
  const int64_t filters = layer.weight.shape[0];
  layer.gain.resize(filters, 1);
  layer.bias.resize(filters, 0);
  for (int filter = 0; filter < filters; ++filter) {
    const float factor = scale[std::ssize(scale) == 1 ? 0 : filter];
    layer.gain[filter] *= factor;
    layer.bias[filter] = (layer.bias[filter] * factor) + shift[std::ssize(shift) == 1 ? 0 : filter];
  }
}

void TakeAddedNorm(Module& layer, const Model& model, const GraphIndex& index) {
  const v1::Node& reader = OnlyReader(model.info.graph(), index, layer.node);
  if (!reader.has_batch_norm() || reader.name() != layer.name + ".bn") return;
  layer.last_node = index.ReadersOf(layer.node + 1)[0];
  const auto tensors = index.OfNode(layer.last_node, model.tensors);
  Compose(layer, tensors[0].Dense(), tensors[1].Dense());
}

// For the module that has only its bias to itself.
void TakeTiedWeight(Module& layer, const Model& model, const GraphIndex& index) {
  const int tied = model.info.graph().nodes(layer.node).inputs(0) - 1;
  Require(tied >= 0 && model.info.graph().nodes(tied).has_tied(), "a bias follows no tied layer");
  layer.weight = {.shape = index.OfNode(tied, index.tensors())[0].shape,
                  .values = index.OfNode(tied, model.tensors)[0].Dense()};
}

// Exporters write a frozen batch norm as a product and a sum with a constant for each channel.
void TakeFrozenNorm(Module& layer, const v1::Graph& graph, const GraphIndex& index) {
  const v1::Affine& product = OnlyReader(graph, index, layer.last_node).affine();
  if (product.scale_size() < 2 || index.IsShared(layer.node)) return;
  const int product_node = index.ReadersOf(layer.last_node + 1)[0];
  const v1::Affine& sum = OnlyReader(graph, index, product_node).affine();
  if (sum.shift_size() < 2) return;
  Compose(layer, product.scale(), product.shift());
  Compose(layer, sum.scale(), sum.shift());
  layer.last_node = index.ReadersOf(product_node + 1)[0];
  layer.needs_norm = true;
}

}  // namespace

std::string Module::Key() const {
  return kind == Kind::kScale || kind == Kind::kTokens || kind == Kind::kPositions ? name : name + ".weight";
}

std::vector<Module> ModulesOf(const Model& model) {
  const v1::Graph& graph = model.info.graph();
  const GraphIndex index(graph);
  std::vector<Module> modules;
  std::vector<bool> is_taken(graph.nodes_size());
  for (int node = 0; node < graph.nodes_size(); ++node) {
    const auto specs = index.OfNode(node, index.tensors());
    if (specs.empty() || specs[0].node != node || is_taken[node]) continue;
    Module module{
        .kind = KindOfNode(graph.nodes(node)), .name = graph.nodes(node).name(), .node = node, .last_node = node};
    // A layer norm may have a bias alone.
    module.weight.shape = specs[0].shape;
    for (size_t i = 0; i < specs.size(); ++i) {
      std::vector<float>& numbers = specs[i].role == TensorRole::kBias ? module.bias : module.weight.values;
      numbers = index.OfNode(node, model.tensors)[i].Dense();
    }
    if (graph.nodes(node).has_bias()) TakeTiedWeight(module, model, index);
    if (module.weight.values.empty()) module.weight.values.resize(module.bias.size(), 1);
    if (module.kind == Module::Kind::kLayer) {
      TakeAddedNorm(module, model, index);
      is_taken[module.last_node] = true;
      TakeFrozenNorm(module, graph, index);
    }
    modules.push_back(std::move(module));
  }
  return modules;
}

Home HomeNamed(const std::string& name, bool has_bias) {
  return {.weight = name + ".weight", .bias = has_bias ? name + ".bias" : ""};
}

Home NormNamed(const std::string& name) {
  return {.weight = name + ".weight",
          .bias = name + ".bias",
          .mean = name + ".running_mean",
          .variance = name + ".running_var"};
}

std::string ParentOf(const std::string& name) {
  const size_t dot = name.rfind('.');
  return dot == std::string::npos ? "" : name.substr(0, dot);
}

std::string LeafOf(const std::string& name) { return name.substr(name.rfind('.') + 1); }

}  // namespace ttq::way_back
