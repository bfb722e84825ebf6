#include "graph/state_dict.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/error.h"
#include "base/random.h"
#include "base/text.h"
#include "graph/graph.h"

namespace ttq {
namespace {

std::string_view RemedyFor(const std::set<std::string>& unused) {
  const auto is_parametrized = [](const std::string& name) {
    return name.find(".parametrizations.") != std::string::npos || name.ends_with("_orig") || name.ends_with("_v") ||
           name.ends_with("mask");
  };
  return std::ranges::any_of(unused, is_parametrized)
             ? "Its weights have a norm or a mask that the file does not fully describe. Make that permanent before "
               "saving, as remove_parametrizations does."
             : "It seems to be of another network. Name that one as the arch, or bring it as an ONNX file.";
}

FloatTensor FreshTensor(const TensorSpec& spec, Random random, double variance_times_fan_in) {
  const bool ones = spec.role == TensorRole::kGain || spec.role == TensorRole::kRunningVariance;
  std::vector<float> values(CountElements(spec.shape), ones ? 1 : 0);
  if (spec.role == TensorRole::kWeight) {
    const int64_t fan_in = std::ssize(values) / spec.shape[0];
    const double deviation = std::sqrt(variance_times_fan_in / static_cast<double>(fan_in));
    for (float& value : values) value = static_cast<float>(deviation * random.Normal());
  }
  if (spec.role == TensorRole::kEmbedding) {
    for (float& value : values) value = static_cast<float>(0.02 * random.Normal());
  }
  return {.shape = spec.shape, .values = std::move(values)};
}

}  // namespace

std::string FirstAndCount(const std::set<std::string>& names) {
  if (names.size() == 1) return "the tensor " + *names.begin();
  return fmt::format("the tensor {} and {} more", *names.begin(), names.size() - 1);
}

void CheckWeightsFit(const StateDict& weights, const v1::Graph& graph, const std::string& source) {
  std::set<std::string> missing;
  std::set<std::string> unused;
  for (const auto& [name, tensor] : weights) {
    if (!name.ends_with(".num_batches_tracked")) unused.insert(name);
  }
  for (const TensorSpec& spec : ListTensors(graph)) {
    if (unused.erase(spec.name) == 0) {
      missing.insert(spec.name);
      continue;
    }
    const FloatTensor& tensor = weights.at(spec.name);
    if (tensor.shape != spec.shape) {
      throw InputError("{} does not fit the network: its tensor {} is {}, but must be {}.", source, spec.name,
                       ShapeText(tensor.shape), ShapeText(spec.shape));
    }
    if (!std::ranges::all_of(tensor.values, [](float value) { return std::isfinite(value); })) {
      throw InputError("{}: the tensor {} holds NaN or infinity.", source, spec.name);
    }
  }
  std::vector<std::string> problems;
  if (!missing.empty()) problems.push_back("it lacks " + FirstAndCount(missing));
  if (!unused.empty()) problems.push_back("the network has no place for " + FirstAndCount(unused));
  if (problems.empty()) return;
  throw InputError("{} does not fit the network: {}. {}", source, Join(problems, ", and "), RemedyFor(unused));
}

StateDict FreshWeights(const v1::Graph& graph, uint64_t seed) {
  StateDict weights;
  for (const TensorSpec& spec : ListTensors(graph)) {
    const Random random(Purpose::kWeights, {seed, weights.size()});
    weights[spec.name] = FreshTensor(spec, random, 2);
  }
  return weights;
}

bool RenewLastLayer(StateDict& weights, const v1::Graph& graph, uint64_t seed) {
  std::vector<TensorSpec> specs = ListTensors(graph);
  std::erase_if(specs, [last = LastLayer(graph)](const TensorSpec& spec) { return spec.node < last; });
  if (const auto found = weights.find(specs[0].name); found != weights.end()) {
    const std::vector<int64_t>& shape = found->second.shape;
    const std::vector<int64_t>& wanted = specs[0].shape;
    if (shape.empty() || shape[0] == wanted[0] ||
        !std::equal(shape.begin() + 1, shape.end(), wanted.begin() + 1, wanted.end())) {
      return false;
    }
  }
  // PyTorch's size for a new layer. He's would send large, random gradients into the trained ones.
  for (const TensorSpec& spec : specs) {
    weights[spec.name] = FreshTensor(spec, Random(Purpose::kWeights, {seed}), 1.0 / 3);
  }
  return true;
}

}  // namespace ttq
