#include "formats/way_back/settle.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>

#include "base/error.h"
#include "formats/class_names.h"
#include "formats/exported.h"
#include "graph/index.h"

namespace ttq::way_back {
namespace {

// No file tells the epsilon of a batch norm that was folded. With the layer's weight this many times larger, and the
// variance to match, an epsilon of up to 0.001 changes the output by under a millionth. A power of two rounds nothing.
constexpr float kDrowning = 32;

// What each channel of a value lacks in the original, because a bias before it had no home. Training gives a bias to
// every convolution that the import gave a batch norm, and in a DenseNet only the next batch norms can take it.
struct Shortfall {
  std::vector<float> amounts;
  std::set<std::string> layers;
};

bool HasMargin(const v1::Margin& margin) { return margin.before() != 0 || margin.after() != 0; }

// Whether the node's output is shifted channel by channel if its inputs are. Changes `amounts` to that shift.
bool PassOn(const v1::Node& node, int64_t channels, std::vector<float>& amounts) {
  if (node.has_add()) {
    if (std::ssize(amounts) != 2 * channels) return false;
    for (int64_t i = 0; i < channels; ++i) amounts[i] += amounts[channels + i];
    amounts.resize(channels);
    return true;
  }
  if (node.has_pad()) {
    amounts.insert(amounts.begin(), node.pad().channels().before(), 0);
    amounts.resize(channels);
    return !HasMargin(node.pad().height()) && !HasMargin(node.pad().width());
  }
  return node.has_concat() || node.has_max_pool() || node.has_average_pool() || node.has_global_average_pool() ||
         node.has_flatten_pixels() || (node.has_slice() && !node.slice().has_channels());
}

// Adds to the module's bias what it would make of the shift. Returns false if that differs from pixel to pixel.
bool Absorb(Module& module, const v1::Node& node, const std::vector<float>& amounts) {
  if (module.kind == Module::Kind::kBatchNorm) {
    for (size_t i = 0; i < amounts.size(); ++i) module.bias[i] += module.weight.values[i] * amounts[i];
    return true;
  }
  if (module.kind != Module::Kind::kLayer || HasMargin(node.conv().height().padding()) ||
      HasMargin(node.conv().width().padding())) {
    return false;
  }
  const int64_t filters = module.weight.shape[0];
  const int64_t groups = node.has_conv() ? node.conv().groups() : 1;
  const int64_t channels = std::ssize(amounts) / groups;
  const int64_t length = std::ssize(module.weight.values) / filters;
  module.bias.resize(filters);
  for (int64_t filter = 0; filter < filters; ++filter) {
    const int64_t first = filter / (filters / groups) * channels;
    double sum = 0;
    for (int64_t i = 0; i < length; ++i) {
      sum += double{module.weight.values[(filter * length) + i]} * amounts[first + (i / (length / channels))];
    }
    module.bias[filter] += static_cast<float>(sum * (module.gain.empty() ? 1 : module.gain[filter]));
  }
  return true;
}

bool IsBiasHomeless(const Module& module) {
  return module.home.bias.empty() && module.home.mean.empty() && !module.norm &&
         std::ranges::any_of(module.bias, [](float number) { return number != 0; });
}

Shortfall OfInputs(const v1::Node& node, const GraphIndex& index, const std::vector<Shortfall>& shortfalls) {
  Shortfall joined;
  for (const int input : node.inputs()) {
    const Shortfall& part = shortfalls[input];
    const size_t end = joined.amounts.size() + index.shapes()[input].channels();
    joined.amounts.insert(joined.amounts.end(), part.amounts.begin(), part.amounts.end());
    joined.amounts.resize(end);
    joined.layers.insert(part.layers.begin(), part.layers.end());
  }
  return joined;
}

// Returns the layers whose biases nothing can take.
std::set<std::string> MoveHomelessBiases(std::vector<Module>& modules, const v1::Graph& graph) {
  const GraphIndex index(graph);
  std::map<int, Module*> by_node;
  for (Module& module : modules) by_node[module.node] = &module;
  std::vector<Shortfall> shortfalls(graph.nodes_size() + 1);
  std::set<std::string> stuck;
  for (int i = 0; i < graph.nodes_size(); ++i) {
    const v1::Node& node = graph.nodes(i);
    Module* module = by_node.contains(i) ? by_node.at(i) : nullptr;
    if (Shortfall in = OfInputs(node, index, shortfalls); !in.layers.empty()) {
      if (PassOn(node, index.shapes()[i + 1].channels(), in.amounts)) {
        shortfalls[i + 1] = std::move(in);
      } else if (module == nullptr || index.IsShared(i) || !Absorb(*module, node, in.amounts)) {
        stuck.merge(in.layers);
      }
    }
    if (module == nullptr || !IsBiasHomeless(*module)) continue;
    if (index.IsShared(i)) stuck.insert(module->name);
    shortfalls[module->last_node + 1] = {.amounts = std::exchange(module->bias, {}), .layers = {module->name}};
  }
  stuck.merge(shortfalls.back().layers);
  return stuck;
}

class PieceList {
 public:
  void AddLayer(Module layer) {
    const int64_t filters = layer.weight.shape[0];
    layer.gain.resize(filters, 1);
    if (layer.norm) {
      const Home& norm = *layer.norm;
      layer.bias.resize(filters);
      std::vector<float> mean(filters);
      if (norm.bias.empty()) {
        std::ranges::transform(layer.bias, mean.begin(), [](float bias) { return -kDrowning * bias; });
      }
      AddVector(norm.weight, layer.gain);
      AddVector(norm.bias, layer.bias);
      AddVector(norm.mean, mean);
      AddVector(norm.variance, std::vector(filters, kDrowning * kDrowning));
      for (float& gain : layer.gain) gain = kDrowning * (norm.weight.empty() ? gain : 1);
      layer.bias.assign(filters, 0);
    }
    const size_t length = layer.weight.values.size() / filters;
    for (size_t i = 0; i < layer.weight.values.size(); ++i) layer.weight.values[i] *= layer.gain[i / length];
    AddPlain(std::move(layer));
  }

  void AddBatchNorm(Module norm, const v1::BatchNorm& settings) {
    std::vector<float> mean(norm.bias.size());
    std::vector<float> variance(norm.bias.size(), NeutralVariance(settings));
    // Without a weight and a bias of its own, its statistics must do their work.
    for (size_t i = 0; i < mean.size() && norm.home.weight.empty(); ++i) {
      const double gain = norm.weight.values[i];
      if (!(gain > 0)) throw InputError("{} has no weight in the original, but has learnt a negative one.", norm.name);
      mean[i] = static_cast<float>(-norm.bias[i] / gain);
      variance[i] = static_cast<float>((1 / (gain * gain)) - settings.epsilon());
    }
    AddVector(norm.home.mean, mean);
    AddVector(norm.home.variance, variance);
    AddPlain(std::move(norm));
  }

  void AddPlain(Module module) {
    for (const Home& twin : module.twins) Add(twin, module.weight, module.bias);
    Add(module.home, std::move(module.weight), module.bias);
  }

  std::vector<Piece> Take() && { return std::move(pieces_); }

 private:
  void Add(const Home& home, FloatTensor weight, const std::vector<float>& bias) {
    if (!home.weight.empty()) {
      pieces_.push_back({.key = home.weight, .tensor = std::move(weight), .first_row = home.first_row});
    }
    AddVector(home.bias, bias, home.first_row);
  }

  void AddVector(const std::string& key, const std::vector<float>& values, std::optional<int64_t> first_row = {}) {
    if (key.empty() || values.empty()) return;
    pieces_.push_back(
        {.key = key, .tensor = {.shape = {std::ssize(values)}, .values = values}, .first_row = first_row});
  }

  std::vector<Piece> pieces_;
};

}  // namespace

std::vector<Piece> Settle(std::vector<Module> modules, const v1::Graph& graph) {
  if (const std::set<std::string> stuck = MoveHomelessBiases(modules, graph); !stuck.empty()) {
    throw InputError(
        "The original has no place for the bias that training gave to {}. Build it with bias=True there, and give its "
        "state_dict as --template.",
        SomeNames(std::vector(stuck.begin(), stuck.end())));
  }
  PieceList pieces;
  for (Module& module : modules) {
    const v1::Node& node = graph.nodes(module.node);
    if (module.kind == Module::Kind::kLayer) {
      pieces.AddLayer(std::move(module));
    } else if (module.kind == Module::Kind::kBatchNorm) {
      pieces.AddBatchNorm(std::move(module), node.batch_norm());
    } else {
      pieces.AddPlain(std::move(module));
    }
  }
  return std::move(pieces).Take();
}

}  // namespace ttq::way_back
