#include "formats/ttq/summary.h"

#include <algorithm>
#include <bitset>
#include <span>

#include "base/bytes.h"
#include "base/sha256.h"
#include "graph/index.h"

namespace ttq {
namespace {

double Ratio(int64_t part, int64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

void AddCost(int64_t multiplications, int64_t additions, int64_t bytes, v1::Cost& cost) {
  const auto real = [](int64_t count) { return static_cast<double>(count); };
  cost.set_multiplications(cost.multiplications() + multiplications);
  cost.set_additions(cost.additions() + additions);
  const double picojoules = (real(multiplications) * kMultiplicationEnergy) + (real(additions) * kAdditionEnergy) +
                            (real(bytes) / 4 * kReadEnergy);
  cost.set_estimated_microjoules(cost.estimated_microjoules() + (picojoules / 1e6));
}

// At one position of the output: for each filter, one for each of its values but zero.
int64_t CountMultiplications(const ModelTensor& tensor, std::span<const float> weights, int64_t filter_size) {
  if (!tensor.IsQuantized()) return std::ssize(weights);
  int64_t count = 0;
  for (int64_t start = 0; start < std::ssize(weights); start += filter_size) {
    std::bitset<256> used;
    for (int64_t i = start; i < start + filter_size; ++i) used[tensor.indices[i]] = weights[i] != 0;
    count += static_cast<int64_t>(used.count());
  }
  return count;
}

// `positions` are the output's pixels.
v1::LayerSummary SummarizeLayer(const TensorSpec& spec, const ModelTensor& tensor, int64_t bytes, int64_t positions) {
  const std::vector<float> weights = tensor.Dense();
  v1::LayerSummary layer;
  layer.mutable_shape()->Add(spec.shape.begin(), spec.shape.end());
  layer.set_weights(std::ssize(weights));
  layer.set_quantized(tensor.IsQuantized());
  layer.set_sparsity(Ratio(std::ranges::count(weights, 0.0F), layer.weights()));
  layer.set_density(1 - layer.sparsity());
  layer.set_bytes(bytes);
  layer.set_bits(Ratio(8 * bytes, layer.weights()));
  if (tensor.levels == 3 && tensor.values.size() == 3 && tensor.values[1] == 0) {
    layer.set_wn(-tensor.values[0]);
    layer.set_wp(tensor.values[2]);
  }
  const int64_t filter_size = layer.weights() / spec.shape[0];
  for (int64_t start = 0; start < layer.weights(); start += filter_size) {
    if (std::ranges::count(std::span(weights).subspan(start, filter_size), 0.0F) == filter_size) {
      layer.set_empty_filters(layer.empty_filters() + 1);
    }
  }
  const int64_t additions = layer.weights() - (tensor.IsQuantized() ? std::ranges::count(weights, 0.0F) : 0);
  AddCost(CountMultiplications(tensor, weights, filter_size) * positions, additions * positions, bytes,
          *layer.mutable_cost());
  return layer;
}

}  // namespace

std::string WeightsSha256(const Model& model) {
  Sha256 hash;
  for (const ModelTensor& tensor : model.tensors) hash.Add(AsBytes(tensor.Dense()));
  return hash.Finish();
}

double Sparsity(const Model& model) {
  int64_t zeros = 0;
  int64_t weights = 0;
  for (const ModelTensor& tensor : model.tensors) {
    if (!tensor.IsQuantized()) continue;
    zeros += std::ranges::count(tensor.Dense(), 0.0F);
    weights += std::ssize(tensor.indices);
  }
  return Ratio(zeros, weights);
}

v1::ModelSummary Summarize(const ParsedModel& parsed) {
  const v1::ModelInfo& info = parsed.model.info;
  v1::ModelSummary summary;
  summary.set_name(info.spec().name());
  const v1::ModelSpec& model = info.spec().model();
  summary.set_arch(model.has_onnx() ? fs::path(model.onnx()).filename().string() : model.arch());
  summary.set_method(info.spec().quant().method());
  summary.set_step(info.step());
  if (info.has_error()) summary.set_error(info.error());
  if (info.has_float_error()) summary.set_float_error(info.float_error());
  summary.set_sparsity(Sparsity(parsed.model));
  summary.set_weights_sha256(WeightsSha256(parsed.model));
  *summary.mutable_input() = info.graph().input();
  *summary.mutable_mean() = info.preprocessing().mean();
  *summary.mutable_std() = info.preprocessing().std();
  *summary.mutable_classes() = info.classes();

  const GraphIndex index(info.graph());
  const std::vector<TensorSpec>& specs = index.tensors();
  // For each layer, the pixels of its output, and of those that are tied to it.
  std::vector<int64_t> pixels(specs.size());
  for (int node = 0; node < info.graph().nodes_size(); ++node) {
    for (int64_t& count : index.OfNode(node, pixels)) {
      count += index.shapes()[node + 1].height() * index.shapes()[node + 1].width();
    }
  }
  for (size_t i = 0; i < specs.size(); ++i) {
    if (specs[i].IsTrained()) summary.set_parameters(summary.parameters() + CountElements(specs[i].shape));
    if (specs[i].role != TensorRole::kWeight) continue;
    v1::LayerSummary& layer = *summary.add_layers();
    const int64_t positions = pixels[i];
    layer = SummarizeLayer(specs[i], parsed.model.tensors[i], parsed.tensor_bytes[i], positions);
    AddCost(layer.cost().multiplications(), layer.cost().additions(), layer.bytes(), *summary.mutable_cost());
    AddCost(layer.weights() * positions, layer.weights() * positions, 4 * layer.weights(),
            *summary.mutable_float_cost());
    layer.set_name(info.graph().nodes(specs[i].node).name());
  }
  summary.set_model_bytes(parsed.model.file_bytes);
  summary.set_compression(Ratio(4 * summary.parameters(), parsed.model.file_bytes));
  return summary;
}

}  // namespace ttq
