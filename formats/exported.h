#pragma once

#include <map>
#include <string>

#include "formats/ttq/model_file.h"

// A model for other tools.
namespace ttq {

// What a program needs besides the weights, each as JSON: mean, std, resize, keep_aspect and classes.
std::map<std::string, std::string> ExportedFacts(const v1::ModelInfo& info);

// With this running variance and a mean of zero, batch norm applies its folded weight and bias as they are.
inline float NeutralVariance(const v1::BatchNorm& norm) { return static_cast<float>(1 - norm.epsilon()); }

// Float weights under their PyTorch names.
std::string ExportSafetensors(const Model& model);

}  // namespace ttq
