#pragma once

#include <optional>
#include <span>
#include <string>

#include "graph/state_dict.h"

// Position embeddings that the original holds for another number of patches. All are [1, tokens, channels].
namespace ttq::way_back {

// The last tokens are the patches of an image, row by row. Those before them are such as the class token.
struct TokenLayout {
  int64_t others = 0;
  int64_t height = 0;
  int64_t width = 0;
};

// Of the input of a node.
TokenLayout LayoutAt(const v1::Graph& graph, int node);

// The layout of an embedding with so many tokens for a square image, or else for one of the same proportions as `ours`.
std::optional<TokenLayout> LayoutWith(int64_t tokens, const TokenLayout& ours);

struct Unresampled {
  FloatTensor embedding;
  // Such as "bicubic".
  std::string interpolation;
};

// The embedding nearest to `theirs` that resampling turns into `ours`, by that one of PyTorch's interpolations which
// brings `theirs` nearest to it. `theirs` must have at least as many rows and columns.
Unresampled Unresample(const FloatTensor& ours, const TokenLayout& our_layout, std::span<const float> theirs,
                       const TokenLayout& their_layout);

}  // namespace ttq::way_back
