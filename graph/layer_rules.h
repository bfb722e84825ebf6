#pragma once

#include <vector>

#include "graph/graph.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

struct QuantizedWeight {
  // Its position in ListTensors.
  size_t tensor;
  // With the layer's own threshold or sparsity, and without rules.
  v1::QuantSpec spec;
};

// The weights that the settings quantize, in the graph's order. Throws InputError if a rule matches no layer.
std::vector<QuantizedWeight> QuantizedWeights(const v1::Graph& graph, const v1::QuantSpec& quant);

}  // namespace ttq
