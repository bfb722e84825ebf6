#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "ttq/v1/graph.pb.h"

namespace ttq {

// No tensor, value or whole network may hold more numbers.
constexpr int64_t kMaxElements = int64_t{1} << 31;

constexpr int kMaxAxes = 8;

enum class TensorRole : uint8_t {
  kWeight,  // of a convolution or a linear layer: what may be quantized
  kBias,
  kGain,       // the weight of a norm, a PReLU or a layer scale
  kEmbedding,  // trained tokens and positions
  kRunningMean,
  kRunningVariance,
};

struct TensorSpec {
  std::string name;
  std::vector<int64_t> shape;
  TensorRole role;
  int node = 0;

  bool IsTrained() const { return role != TensorRole::kRunningMean && role != TensorRole::kRunningVariance; }
};

// Throws InputError for a negative size or more than kMaxElements.
int64_t CountElements(std::span<const int64_t> shape);
int64_t CountElements(const v1::Shape& shape);

v1::Shape MakeShape(int64_t channels, int64_t height, int64_t width);

// Whether the node owns a weight that may be quantized.
bool IsLayer(const v1::Node& node);

// The index of the last layer, or of the first of a distilled transformer's two heads, whose outputs are added. Throws
// InputError if there is none.
int LastLayer(const v1::Graph& graph);

// Short for the parts of a GraphIndex, where one part is enough.
std::vector<v1::Shape> InferShapes(const v1::Graph& graph);
std::vector<TensorSpec> ListTensors(const v1::Graph& graph);

}  // namespace ttq
