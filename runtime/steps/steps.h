#pragma once

#include "runtime/kernels/kernels.h"
#include "runtime/passes/memory_plan.h"

// Turns layers into steps. The tensors and the kernels must outlive those.
namespace ttq::runtime {

// The most bytes that a step takes.
struct Need {
  double kept = 0;
  // Only while the step is made, or runs on one thread.
  double passing = 0;
};

// For any convolution.
Step ConvolutionStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels);

// Whether the convolution has one output pixel and at most three values besides zero.
bool CanPack(const Layer& layer, const Tensor& input, const Tensor& output);

// For such a convolution, whose weights then stay at two bits each. Null for any other.
Step PackedLinearStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels);

// For a layer on tokens. Ternary and binary weights stay at two bits each.
Step TokensStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels);
Need TokensNeed(const Layer& layer);

// Whether the layer is attention, and of a size that the kernels can index.
bool CanAttend(const Layer& layer, std::span<const Tensor> tensors);

// For such a layer.
Step AttentionStep(const Layer& layer, std::span<const Tensor> tensors, const Kernels& kernels);
Need AttentionNeed(const Layer& layer, std::span<const Tensor> tensors);

// For a layer that MovesBytes.
Step BytesStep(const Layer& layer, std::span<const Tensor> tensors);

// For any other layer: its operator's evaluation, pixel by pixel, on floats.
Step OperatorStep(Layer layer, std::span<const Tensor> tensors);
Need OperatorNeed(const Layer& layer, std::span<const Tensor> tensors);

// Fills the tensor's padding with zeros, which an earlier value in the same memory has overwritten. Null if it has
// none.
Step PaddingStep(const Tensor& tensor);

}  // namespace ttq::runtime
