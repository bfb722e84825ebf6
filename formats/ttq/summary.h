#pragma once

#include "formats/ttq/model_file.h"

namespace ttq {

v1::ModelSummary Summarize(const ParsedModel& parsed);

// What Cost::estimated_microjoules assumes, in picojoules: float32 arithmetic, and reading 32 bits from DRAM.
constexpr double kMultiplicationEnergy = 3.7;
constexpr double kAdditionEnergy = 0.9;
constexpr double kReadEnergy = 640;

// Depends on the weights alone, not on the trial's name or settings.
std::string WeightsSha256(const Model& model);

// The share of zeros in the quantized tensors, or 0 without any.
double Sparsity(const Model& model);

}  // namespace ttq
