#pragma once

#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "formats/torch/weight_sets.h"
#include "ttq/v1/model.pb.h"

namespace ttq {

// Weights to start from, with whatever else their source says about them.
struct Pretrained {
  // For messages.
  std::string name;
  StateDict tensors;
  // A state dict fills in none of this, and an ONNX file only the graph.
  v1::ModelInfo info;
  // The tensors that a .ttq file has quantized. `tensors` holds their values.
  std::set<std::string> quantized;
  // What was guessed or left out in reading the file.
  std::vector<std::string> warnings;

  // The input of its network, or else of `arch`, with 0 for what the weights leave open.
  v1::Shape Input(const std::string& arch) const;
};

// Reads a value of model.init: a torch.save, safetensors or .ttq file. Throws InputError with `name` and the cause.
Pretrained ParseWeightsFile(std::string_view bytes, const std::string& name, const WantedWeights& wanted);

// The network for this input and these classes: `arch`, or the weights' own if that is empty. Throws InputError if
// there is none.
v1::Graph FitGraph(const Pretrained& start, const std::string& arch, const v1::Shape& input, int64_t classes);

struct FittedNetwork {
  v1::Graph graph;
  bool has_new_last_layer = false;
};

// The same, and starts the last layer afresh where it must. Throws InputError unless the weights then fit.
FittedNetwork FitNetwork(Pretrained& start, const std::string& arch, const v1::Shape& input, int64_t classes,
                         uint64_t seed);

}  // namespace ttq
