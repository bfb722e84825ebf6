#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "ttq/v1/graph.pb.h"

namespace ttq {

// Row-major.
struct FloatTensor {
  std::vector<int64_t> shape;
  std::vector<float> values;
};

// Tensors by their PyTorch names.
using StateDict = std::map<std::string, FloatTensor>;

// Throws InputError, naming `source` and the tensor, unless the weights are finite and exactly those that the graph
// needs.
void CheckWeightsFit(const StateDict& weights, const v1::Graph& graph, const std::string& source);

// "the tensor conv1.bias and 2 more". There must be at least one.
std::string FirstAndCount(const std::set<std::string>& names);

// He's initialization, as a function of the seed.
StateDict FreshWeights(const v1::Graph& graph, uint64_t seed);

// If the last layer is missing, or is for another number of classes, starts it afresh and returns true.
bool RenewLastLayer(StateDict& weights, const v1::Graph& graph, uint64_t seed);

}  // namespace ttq
