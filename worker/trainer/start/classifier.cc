#include "worker/trainer/start/classifier.h"

#include <algorithm>
#include <ranges>

#include "base/log.h"
#include "graph/graph.h"
#include "worker/trainer/start/quantizers.h"

namespace ttq {
namespace {

// Removes the tensors of the last layer, and of a batch norm after it, each with a row for each of the origin's
// classes. Returns them with the weights that the layer runs with, since its scales do not outlast it.
StateDict TakeLastLayer(Weights& weights) {
  const int last = LastLayer(weights.graph);
  StateDict layer;
  for (const TensorSpec& spec : ListTensors(weights.graph)) {
    if (spec.node < last) continue;
    ReplaceLatentByValues(weights, spec.name);
    layer.insert(weights.tensors.extract(spec.name));
  }
  return layer;
}

// A layer with one logit z stands for one with the two rows 0 and z.
std::vector<float> RowForEachClass(const FloatTensor& tensor) {
  std::vector<float> values = tensor.values;
  if (tensor.shape[0] == 1) values.insert(values.begin(), values.size(), 0);
  return values;
}

// Gives a fresh last layer the rows that the old one has for the same classes.
void KeepRows(const StateDict& old_layer, const NameMatch& rows, StateDict& tensors) {
  for (const auto& [name, old] : old_layer) {
    FloatTensor& fresh = tensors.at(name);
    const std::vector<float> old_values = RowForEachClass(old);
    std::vector<float> values = RowForEachClass(fresh);
    const int64_t width = std::ssize(old.values) / old.shape[0];
    if (std::ssize(values) != width * std::ssize(rows.places)) continue;
    for (int64_t row = 0; row < std::ssize(rows.places); ++row) {
      const int64_t old_row = rows.places[row];
      if (old_row == NameMatch::kNowhere || old_row * width >= std::ssize(old_values)) continue;
      std::copy_n(&old_values[old_row * width], width, &values[row * width]);
    }
    if (fresh.shape[0] > 1) {
      fresh.values = std::move(values);
    } else if (!name.ends_with(".running_var")) {
      for (int64_t i = 0; i < width; ++i) fresh.values[i] = values[width + i] - values[i];
    }
  }
}

}  // namespace

void FitClassifier(Start& start, const StartContext& /*context*/) {
  Weights& student = start.student;
  const Origin& origin = start.origin;
  const bool keeps_rows = !origin.rows.places.empty();
  const StateDict old_layer = keeps_rows ? TakeLastLayer(student) : StateDict();
  start.has_new_last_layer = RenewLastLayer(student.tensors, student.graph, start.info.spec().train().seed());
  CheckWeightsFit(student.tensors, student.graph, origin.name);
  if (!start.has_new_last_layer) return;
  const std::string& last = student.graph.nodes(LastLayer(student.graph)).name();
  if (!keeps_rows) {
    log::Warning("The last layer, {}, starts fresh: {} has none for {} classes", last, origin.name,
                 start.info.classes_size());
  }
  KeepRows(old_layer, origin.rows, student.tensors);
  for (const v1::Node& node : std::views::drop(student.graph.nodes(), LastLayer(student.graph))) {
    student.layers.erase(node.name() + ".weight");
  }
  start.float_start.reset();
  start.info.clear_float_error();
  start.info.clear_float_validation_error();
}

}  // namespace ttq
