#pragma once

#include "quant/quantizer.h"

namespace ttq {

// A scale that crossed zero would turn the latent gradient around, and training would not recover.
constexpr double kSmallestScale = 1e-6;

// Trained Ternary Quantization. The scales are [Wp, Wn], for the layer or for each output channel.
std::unique_ptr<Quantizer> MakeTtq(const v1::QuantSpec& spec);

}  // namespace ttq
