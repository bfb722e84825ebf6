#include "formats/way_back/positions.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "graph/graph.h"
#include "graph/resample.h"

namespace ttq::way_back {
namespace {

using Matrix = std::vector<std::vector<double>>;

struct Interpolation {
  const char* name;
  Resampling how;
  // DINOv2's own code asks for this much more than the size, so that rounding down cannot lose a row.
  double excess = 0;
};

constexpr auto kLinearFilter = Resampling::Filter::kLinear;
constexpr auto kCorners = Resampling::Anchor::kSamples;
constexpr auto kInterpolations = std::to_array<Interpolation>({
    {.name = "bicubic"},
    {.name = "bicubic with antialias", .how = {.cubic_a = -0.5, .antialias = true, .exclude_outside = true}},
    {.name = "bicubic with an offset of 0.1", .excess = 0.1},
    {.name = "bicubic with align_corners", .how = {.anchor = kCorners}},
    {.name = "bilinear", .how = {.filter = kLinearFilter}},
    {.name = "bilinear with antialias", .how = {.filter = kLinearFilter, .antialias = true, .exclude_outside = true}},
    {.name = "bilinear with align_corners", .how = {.filter = kLinearFilter, .anchor = kCorners}},
});

// [size, old_size]: each new sample's shares of the old ones.
Matrix MatrixOf(const Interpolation& interpolation, int64_t old_size, int64_t size) {
  FloatTensor identity{.shape = {old_size, old_size}, .values = std::vector<float>(old_size * old_size)};
  for (int64_t i = 0; i < old_size; ++i) identity.values[i * (old_size + 1)] = 1;
  Resampling how = interpolation.how;
  how.scale = (static_cast<double>(size) + interpolation.excess) / static_cast<double>(old_size);
  const FloatTensor shares = ResampleAxis(identity, 0, size, how);
  Matrix matrix;
  for (auto row = shares.values.begin(); row != shares.values.end(); row += old_size) {
    matrix.emplace_back(row, row + old_size);
  }
  return matrix;
}

// Rᵀ (R Rᵀ)⁻¹, for independent rows. R Rᵀ is positive definite, so Gauss and Jordan's elimination needs no pivoting.
Matrix PseudoInverse(const Matrix& rows) {
  const size_t count = rows.size();
  Matrix system(count);
  for (size_t i = 0; i < count; ++i) {
    for (const auto& row : rows) system[i].push_back(std::inner_product(row.begin(), row.end(), rows[i].begin(), 0.0));
    system[i].insert(system[i].end(), rows[i].begin(), rows[i].end());
  }
  for (size_t pivot = 0; pivot < count; ++pivot) {
    for (size_t i = 0; i < count; ++i) {
      const double factor = i == pivot ? 0 : system[i][pivot] / system[pivot][pivot];
      for (size_t j = 0; j < system[i].size(); ++j) system[i][j] -= factor * system[pivot][j];
    }
  }
  Matrix inverse(rows[0].size());
  for (size_t j = 0; j < inverse.size(); ++j) {
    for (size_t i = 0; i < count; ++i) inverse[j].push_back(system[i][count + j] / system[i][i]);
  }
  return inverse;
}

// Applies the matrix to the middle axis of [any, its columns, inner].
std::vector<double> AlongAxis(const Matrix& matrix, const std::vector<double>& values, size_t inner) {
  const size_t columns = matrix[0].size();
  std::vector<double> result;
  for (size_t start = 0; start < values.size(); start += columns * inner) {
    for (const std::vector<double>& row : matrix) {
      result.resize(result.size() + inner);
      const std::span sums = std::span(result).last(inner);
      for (size_t i = 0; i < columns * inner; ++i) sums[i % inner] += row[i / inner] * values[start + i];
    }
  }
  return result;
}

// To [rows, columns, channels].
std::vector<double> AlongBothAxes(const Matrix& down, const Matrix& across, const std::vector<double>& patches,
                                  size_t channels) {
  return AlongAxis(across, AlongAxis(down, patches, across[0].size() * channels), channels);
}

// The module may have been exported for any grid, from which ttq resampled once more for data.image_size.
const Interpolation& LikeliestInterpolation(const std::vector<double>& ours, const TokenLayout& our_grid,
                                            const std::vector<double>& theirs, const TokenLayout& their_grid) {
  // These are enough to tell, and keep so many tries quick.
  const size_t all = ours.size() / (our_grid.height * our_grid.width);
  const size_t channels = std::min<size_t>(all, 32);
  const auto narrowed = [&](const std::vector<double>& patches) {
    std::vector<double> kept;
    for (size_t i = 0; i < patches.size(); ++i) {
      if (i % all < channels) kept.push_back(patches[i]);
    }
    return kept;
  };
  const std::vector<double> wanted = narrowed(ours);
  const std::vector<double> original = narrowed(theirs);
  const auto error_via = [&](const Interpolation& first, int64_t height, int64_t width) {
    const std::vector<double> exported = AlongBothAxes(MatrixOf(first, their_grid.height, height),
                                                       MatrixOf(first, their_grid.width, width), original, channels);
    const Interpolation& second = kInterpolations[0];
    const std::vector<double> result = AlongBothAxes(MatrixOf(second, height, our_grid.height),
                                                     MatrixOf(second, width, our_grid.width), exported, channels);
    return std::inner_product(result.begin(), result.end(), wanted.begin(), 0.0, std::plus(),
                              [](double a, double b) { return (a - b) * (a - b); });
  };
  std::vector<double> errors;
  for (const Interpolation& interpolation : kInterpolations) {
    double& least = errors.emplace_back(error_via(interpolation, our_grid.height, our_grid.width));
    for (int64_t side = 2; side < their_grid.height; ++side) {
      least = std::min(least, error_via(interpolation, side, side));
    }
  }
  return kInterpolations[std::ranges::min_element(errors) - errors.begin()];
}

}  // namespace

TokenLayout LayoutAt(const v1::Graph& graph, int node) {
  const std::vector<v1::Shape> shapes = InferShapes(graph);
  const v1::Shape& tokens = shapes[graph.nodes(node).inputs(0)];
  int value = graph.nodes(node).inputs(0);
  while (value > 0 && shapes[value].height() == 1) value = graph.nodes(value - 1).inputs(0);
  const v1::Shape& grid = value > 0 ? shapes[value] : tokens;
  return {.others = (tokens.height() * tokens.width()) - (grid.height() * grid.width()),
          .height = grid.height(),
          .width = grid.width()};
}

std::optional<TokenLayout> LayoutWith(int64_t tokens, const TokenLayout& ours) {
  const int64_t patches = tokens - ours.others;
  if (ours.others < 0 || patches < 2) return std::nullopt;
  for (const auto& [height, width] : {std::pair<int64_t, int64_t>(1, 1), std::pair(ours.height, ours.width)}) {
    const int64_t rows = std::llround(std::sqrt(patches * height / width));
    const int64_t columns = rows * width / height;
    if (rows * columns == patches) return TokenLayout{.others = ours.others, .height = rows, .width = columns};
  }
  return std::nullopt;
}

Unresampled Unresample(const FloatTensor& ours, const TokenLayout& our_layout, std::span<const float> theirs,
                       const TokenLayout& their_layout) {
  const int64_t channels = ours.shape.back();
  const int64_t first = our_layout.others * channels;
  const std::vector<double> patches(theirs.begin() + first, theirs.end());
  const std::vector<double> wanted(ours.values.begin() + first, ours.values.end());
  const Interpolation& best = LikeliestInterpolation(wanted, our_layout, patches, their_layout);
  const Matrix down = MatrixOf(best, their_layout.height, our_layout.height);
  const Matrix across = MatrixOf(best, their_layout.width, our_layout.width);
  std::vector<double> missing = AlongBothAxes(down, across, patches, channels);
  std::ranges::transform(wanted, missing, missing.begin(), std::minus());
  const std::vector<double> change = AlongBothAxes(PseudoInverse(down), PseudoInverse(across), missing, channels);
  Unresampled result{.embedding = {.shape = {1, std::ssize(theirs) / channels, channels},
                                   .values = {ours.values.begin(), ours.values.begin() + first}},
                     .interpolation = best.name};
  for (size_t i = 0; i < patches.size(); ++i) {
    result.embedding.values.push_back(static_cast<float>(patches[i] + change[i]));
  }
  return result;
}

}  // namespace ttq::way_back
