#include "report/details.h"

#include <fmt/core.h>

#include <algorithm>

#include "graph/graph.h"

namespace ttq {
namespace {

using Json = nlohmann::ordered_json;

constexpr size_t kCurvePoints = 200;
constexpr size_t kLayerPoints = 50;
constexpr int64_t kFiltersShown = 12;
constexpr int64_t kInputsShown = 24;

double Rounded(double number) { return std::strtod(fmt::format("{:.5g}", number).c_str(), nullptr); }

// Evenly spaced among those that are wanted, with the first and the last.
std::vector<const v1::MetricsRow*> Thinned(std::span<const v1::MetricsRow> rows, size_t most, const auto& is_wanted) {
  std::vector<const v1::MetricsRow*> all;
  for (const v1::MetricsRow& row : rows) {
    if (is_wanted(row)) all.push_back(&row);
  }
  if (all.size() <= most) return all;
  std::vector<const v1::MetricsRow*> kept(most);
  for (size_t i = 0; i < most; ++i) kept[i] = all[i * (all.size() - 1) / (most - 1)];
  return kept;
}

// One batch's loss is noisy, so each point is the mean of a stretch.
Json LossCurve(std::span<const v1::MetricsRow> rows) {
  Json curve = Json::array();
  const size_t points = std::min(rows.size(), std::clamp<size_t>(rows.size() / 10, 20, kCurvePoints));
  for (size_t i = 0; i < points; ++i) {
    const size_t begin = i * rows.size() / points;
    const std::span stretch = rows.subspan(begin, ((i + 1) * rows.size() / points) - begin);
    double sum = 0;
    for (const v1::MetricsRow& row : stretch) sum += row.loss();
    curve.push_back({Rounded(stretch.back().epoch()), Rounded(sum / static_cast<double>(stretch.size()))});
  }
  return curve;
}

char SignOf(float weight) {
  if (weight == 0) return '0';
  return weight < 0 ? '-' : '+';
}

}  // namespace

Json HistoryForReport(std::span<const v1::MetricsRow> rows) {
  Json errors = Json::array();
  for (const v1::MetricsRow* row :
       Thinned(rows, kCurvePoints, [](const v1::MetricsRow& it) { return it.has_error(); })) {
    errors.push_back({Rounded(row->epoch()), Rounded(row->error())});
  }
  Json layers = Json::array();
  for (const v1::MetricsRow* row :
       Thinned(rows, kLayerPoints, [](const v1::MetricsRow& it) { return !it.layers().empty(); })) {
    for (int i = 0; i < row->layers_size(); ++i) {
      const v1::LayerMetrics& layer = row->layers(i);
      layers[i]["name"] = layer.name();
      layers[i]["points"].push_back({Rounded(row->epoch()), Rounded(layer.wp()), Rounded(layer.wn()),
                                     Rounded(layer.negative()), Rounded(layer.zero()), Rounded(layer.positive())});
    }
  }
  return {{"loss", LossCurve(rows)}, {"error", errors}, {"layers", layers}};
}

Json KernelsForReport(const Model& model) {
  Json kernels = Json::array();
  const std::vector<TensorSpec> specs = ListTensors(model.info.graph());
  for (size_t i = 0; i < specs.size(); ++i) {
    const std::vector<int64_t>& shape = specs[i].shape;
    if (!model.tensors[i].IsQuantized() || shape.size() != 4 || shape[2] * shape[3] == 1) continue;
    const std::vector<float> weights = model.tensors[i].Dense();
    const int64_t filters = std::min(shape[0], kFiltersShown);
    const int64_t inputs = std::min(shape[1], kInputsShown);
    const int64_t taps = shape[2] * shape[3];
    std::string signs;
    for (int64_t filter = 0; filter < filters; ++filter) {
      std::ranges::transform(std::span(weights).subspan(filter * shape[1] * taps, inputs * taps),
                             std::back_inserter(signs), SignOf);
    }
    kernels.push_back({{"name", model.info.graph().nodes(specs[i].node).name()},
                       {"shape", shape},
                       {"filters", filters},
                       {"inputs", inputs},
                       {"signs", signs}});
  }
  return kernels;
}

}  // namespace ttq
