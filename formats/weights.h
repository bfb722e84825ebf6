#pragma once

#include <map>
#include <optional>
#include <string>

#include "graph/state_dict.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

// What a quantized layer has beside its tensors.
struct LayerState {
  // The settings that it was quantized with.
  v1::QuantSpec spec;
  // With these, its weight is a latent one. Without, it holds the quantized values, as that of a .ttq file does.
  std::optional<FloatTensor> scales;

  bool IsLatent() const { return scales.has_value(); }
};

// A network with its numbers, in the host's memory.
struct Weights {
  v1::Graph graph;
  StateDict tensors;
  // By the name of the layer's weight. A float layer has no entry.
  std::map<std::string, LayerState> layers;
};

}  // namespace ttq
