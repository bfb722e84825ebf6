#include "graph/resample.h"

#include <algorithm>
#include <cmath>

#include "graph/builder.h"
#include "graph/index.h"

namespace ttq {
namespace {

double FilterAt(const Resampling& how, double distance) {
  if (how.filter == Resampling::Filter::kLinear) return std::max(1 - distance, 0.0);
  const double a = how.cubic_a;
  if (distance <= 1) return ((((a + 2) * distance) - (a + 3)) * distance * distance) + 1;
  return distance < 2 ? a * (((((distance - 5) * distance) + 8) * distance) - 4) : 0;
}

// The old samples that make one new one, each with its share.
std::vector<std::pair<int64_t, double>> SharesOf(int64_t sample, int64_t old_size, int64_t size,
                                                 const Resampling& how) {
  const auto real = [](int64_t number) { return static_cast<double>(number); };
  const double scale = how.scale > 0 ? how.scale : real(size) / real(old_size);
  double center = real(sample) / scale;
  if (how.anchor == Resampling::Anchor::kEdges) center += (0.5 / scale) - 0.5;
  if (how.anchor == Resampling::Anchor::kSamples) {
    center = real(sample * (old_size - 1)) / real(std::max<int64_t>(size - 1, 1));
  }
  const auto inside = [&](int64_t index) { return std::clamp<int64_t>(index, 0, old_size - 1); };
  if (how.filter == Resampling::Filter::kNearest) return {{inside(std::llround(std::floor(center))), 1}};
  const double narrowing = how.antialias ? std::min(scale, 1.0) : 1;
  std::vector<std::pair<int64_t, double>> shares;
  double total = 0;
  for (int64_t index = std::llround(center - (2 / narrowing)); real(index) < center + (2 / narrowing); ++index) {
    if (how.exclude_outside && index != inside(index)) continue;
    total += shares.emplace_back(inside(index), FilterAt(how, std::abs(real(index) - center) * narrowing)).second;
  }
  for (auto& [index, share] : shares) share /= total;
  return shares;
}

// The image whose pixels are the last of a value's tokens.
const v1::Shape& GridOf(const v1::Graph& graph, const GraphIndex& index, int value) {
  for (int earlier = value; earlier > 0 && index.shapes()[earlier].height() == 1;
       earlier = graph.nodes(earlier - 1).inputs(0)) {
    if (graph.nodes(earlier - 1).has_flatten_pixels()) return index.shapes()[graph.nodes(earlier - 1).inputs(0)];
  }
  return index.shapes()[value];
}

// The tokens before the pixels, such as the class token, stay as they are.
void ResampleEmbedding(FloatTensor& embedding, const v1::Shape& old_grid, const v1::Shape& grid) {
  const int64_t channels = embedding.shape[2];
  const int64_t others = embedding.shape[1] - (old_grid.height() * old_grid.width());
  Require(others >= 0, "a position embedding does not cover the image");
  const FloatTensor old{.shape = {old_grid.height(), old_grid.width(), channels},
                        .values = {embedding.values.begin() + (others * channels), embedding.values.end()}};
  const FloatTensor pixels = ResampleAxis(ResampleAxis(old, 0, grid.height()), 1, grid.width());
  embedding.values.resize(others * channels);
  embedding.values.insert(embedding.values.end(), pixels.values.begin(), pixels.values.end());
  embedding.shape[1] = others + (grid.height() * grid.width());
}

// Mends the sizes in a node that stand for all pixels or tokens. `shapes` are the new ones of the values before it.
void Refit(v1::Node& node, Shapes before, Shapes shapes) {
  const v1::Shape& old = before[node.inputs(0)];
  const v1::Shape& now = shapes[node.inputs(0)];
  const auto takes_all = [](const v1::Window& window, int64_t size) {
    return window.SerializeAsString() == MakeWindow(size, 1, 0, 0).SerializeAsString();
  };
  if (takes_all(node.max_pool().height(), old.height()) && takes_all(node.max_pool().width(), old.width())) {
    node.mutable_max_pool()->mutable_height()->set_size(now.height());
    node.mutable_max_pool()->mutable_width()->set_size(now.width());
  }
  if (old.height() != 1 || now.height() != 1) return;
  if (node.slice().width().step() == 1 && node.slice().width().end() == old.width()) {
    node.mutable_slice()->mutable_width()->set_end(now.width());
  }
  if (node.reshape().shape().channels() != old.channels()) return;
  // Back from tokens to the grid of an earlier value.
  const auto grid =
      std::ranges::find_if(before.first(shapes.size()), [&wanted = node.reshape().shape()](const v1::Shape& shape) {
        return shape.height() == wanted.height() && shape.width() == wanted.width();
      });
  if (const size_t value = grid - before.begin(); value < shapes.size()) {
    *node.mutable_reshape()->mutable_shape() = MakeShape(now.channels(), shapes[value].height(), shapes[value].width());
  }
}

}  // namespace

FloatTensor ResampleAxis(const FloatTensor& tensor, size_t axis, int64_t size, const Resampling& how) {
  const int64_t old_size = tensor.shape[axis];
  if (size == old_size) return tensor;
  const int64_t outer = CountElements(std::span(tensor.shape).first(axis));
  const int64_t inner = CountElements(std::span(tensor.shape).subspan(axis + 1));
  FloatTensor result{.shape = tensor.shape};
  result.shape[axis] = size;
  result.values.resize(CountElements(result.shape));
  for (int64_t sample = 0; sample < size; ++sample) {
    for (const auto& [source, share] : SharesOf(sample, old_size, size, how)) {
      for (int64_t row = 0; row < outer; ++row) {
        const float* from = &tensor.values[((row * old_size) + source) * inner];
        float* to = &result.values[((row * size) + sample) * inner];
        for (int64_t i = 0; i < inner; ++i) to[i] += static_cast<float>(share) * from[i];
      }
    }
  }
  return result;
}

v1::Graph ResizeInput(const v1::Graph& graph, const v1::Shape& input) {
  const std::vector<v1::Shape> before = InferShapes(graph);
  v1::Graph resized = graph;
  *resized.mutable_input() = input;
  std::vector<v1::Shape> shapes = {input};
  for (v1::Node& node : *resized.mutable_nodes()) {
    Refit(node, before, shapes);
    try {
      shapes.push_back(CheckNode(node, shapes).output);
    } catch (const InputError& error) {
      throw InputError("node {} ({}): {}", shapes.size() - 1, node.name(), error.what());
    }
  }
  return resized;
}

void FitPositionEmbeddings(const v1::Graph& graph, const v1::Shape& old_input, StateDict& tensors) {
  const GraphIndex index(graph);
  const double aspect =
      old_input.width() > 0 ? static_cast<double>(old_input.height()) / static_cast<double>(old_input.width()) : 1;
  for (const TensorSpec& spec : index.tensors()) {
    const v1::Node& node = graph.nodes(spec.node);
    const auto found = tensors.find(spec.name);
    if (!node.has_position_embedding() || found == tensors.end()) continue;
    FloatTensor& embedding = found->second;
    const bool is_as_old = old_input.width() == 0 ||
                           (old_input.width() == graph.input().width() && old_input.height() == graph.input().height());
    if (embedding.shape.size() != 3 || embedding.shape[0] != 1 || (embedding.shape == spec.shape && is_as_old)) {
      continue;
    }
    const v1::Shape& grid = GridOf(graph, index, node.inputs(0));
    const int64_t pixels = embedding.shape[1] - (spec.shape[1] - (grid.height() * grid.width()));
    const int64_t rows = std::llround(std::sqrt(static_cast<double>(std::max<int64_t>(pixels, 0)) * aspect));
    if (rows > 0 && pixels % rows == 0) ResampleEmbedding(embedding, MakeShape(1, rows, pixels / rows), grid);
  }
}

}  // namespace ttq
