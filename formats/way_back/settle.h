#pragma once

#include "formats/way_back/module.h"

namespace ttq::way_back {

// The numbers for a key, or for some of its rows.
struct Piece {
  std::string key;
  FloatTensor tensor;
  std::optional<int64_t> first_row;
};

// The numbers with which the modules' homes compute what the graph does. Throws InputError, naming the tensors, if
// there are none.
std::vector<Piece> Settle(std::vector<Module> modules, const v1::Graph& graph);

}  // namespace ttq::way_back
