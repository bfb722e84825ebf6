#pragma once

#include <cstdint>

#include "graph/state_dict.h"

// Tensors for another image size.
namespace ttq {

// The options of ONNX's Resize. The defaults are those of PyTorch's bicubic interpolate.
struct Resampling {
  enum class Filter : uint8_t { kNearest, kLinear, kCubic };
  // Which points of the old and the new axis coincide: the outer edges, the outer samples, or the first samples.
  enum class Anchor : uint8_t { kEdges, kSamples, kFirst };

  Filter filter = Filter::kCubic;
  Anchor anchor = Anchor::kEdges;
  double cubic_a = -0.75;
  bool antialias = false;
  // Else the outer samples repeat.
  bool exclude_outside = false;
  // Of the new axis to the old. 0 takes the ratio of their sizes.
  double scale = 0;
};

FloatTensor ResampleAxis(const FloatTensor& tensor, size_t axis, int64_t size, const Resampling& how = {});

// The graph for images of another size: a node that took all tokens still does. Throws InputError if it cannot
// run on them.
v1::Graph ResizeInput(const v1::Graph& graph, const v1::Shape& input);

// Resamples those of the graph's position embeddings that were made for `old_input`. If that is empty, they are taken
// to be for a square.
void FitPositionEmbeddings(const v1::Graph& graph, const v1::Shape& old_input, StateDict& tensors);

}  // namespace ttq
