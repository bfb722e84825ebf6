#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "formats/ttq/model_file.h"

// A model for other tools.
namespace ttq {

// What a program needs besides the weights, each as JSON: mean, std, resize, keep_aspect and classes.
std::map<std::string, std::string> ExportedFacts(const v1::ModelInfo& info);

// With this running variance and a mean of zero, batch norm applies its folded weight and bias as they are.
inline float NeutralVariance(const v1::BatchNorm& norm) { return static_cast<float>(1 - norm.epsilon()); }

// The weights of the module that a model came from, as a torch.save or safetensors file.
struct TemplateFile {
  std::string name;
  std::string bytes;
};

struct ExportedWeights {
  std::string bytes;
  // What was guessed, and what the module must be like.
  std::vector<std::string> warnings;
};

// Float weights for PyTorch's load_state_dict, under the template's keys if there is one. The model's batch norms must
// be folded. Throws InputError with the tensors that have no place.
ExportedWeights ExportSafetensors(const Model& model, const std::optional<TemplateFile>& original);

}  // namespace ttq
