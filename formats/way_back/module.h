#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "formats/ttq/model_file.h"
#include "graph/state_dict.h"

// The way from a model back into the PyTorch module that it came from. The model is cut into modules, each is given a
// home among the keys, by a template or else by its name, and then its numbers are settled there.
namespace ttq::way_back {

using Warnings = std::vector<std::string>;

// The keys of one of the original's modules. Those that it lacks are empty.
struct Home {
  std::string weight;
  std::string bias;
  std::string mean;
  std::string variance;
  // Set if the home is only some rows of these tensors, as the queries are of an attention's in_proj_weight.
  std::optional<int64_t> first_row;
};

// The tensors of one node. A layer also has those of the batch norm that the ONNX import added to it.
struct Module {
  enum class Kind : uint8_t { kLayer, kBatchNorm, kLayerNorm, kSlopes, kScale, kTokens, kPositions };

  Kind kind;
  std::string name;
  int node = 0;
  // The last of the nodes that it stands for.
  int last_node = 0;
  FloatTensor weight;
  // These may be empty. A layer computes gain * (weight . x) + bias, with a gain and a bias for each filter.
  std::vector<float> gain;
  std::vector<float> bias;
  // The gain and the bias include constants that the original holds as a frozen batch norm.
  bool needs_norm = false;

  Home home;
  // The original's batch norm that the exporter folded into this layer.
  std::optional<Home> norm;
  // Further modules that hold the same tensors.
  std::vector<Home> twins;

  // Of its main tensor, as `ttq inspect` names it.
  std::string Key() const;
};

// In the order of the graph, whose batch norms must be folded. They have no homes yet.
std::vector<Module> ModulesOf(const Model& model);

// The home of an ordinary module with this name.
Home HomeNamed(const std::string& name, bool has_bias);
Home NormNamed(const std::string& name);

// "a.b" and "c" for "a.b.c".
std::string ParentOf(const std::string& name);
std::string LeafOf(const std::string& name);

}  // namespace ttq::way_back
