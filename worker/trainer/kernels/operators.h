#pragma once

#include <ATen/core/Tensor.h>

#include <span>

#include "worker/trainer/kernels/loops.h"

// Our own operators for the CPU, with their gradients. Each has a test for what it covers; the rest is left to ATen.
// Results are a function of the inputs, the instruction set and the number of threads.
namespace ttq::kernels {

// relu(batch_norm(x) + shortcut)
struct NormChain {
  // Weight, bias, running mean and running variance.
  std::span<const at::Tensor> tensors;
  // May be undefined.
  at::Tensor shortcut;
  bool relu;
  bool training;
  double momentum;
  double epsilon;
};

// `sizes` are those of the batch norm's input, which is otherwise like `x`.
bool Covers(const NormChain& chain, const at::Tensor& x, at::IntArrayRef sizes);
at::Tensor Run(const InstructionSet& set, const NormChain& chain, const at::Tensor& x);

// For a stride and a padding of 1, and one group. The weight is float32.
bool CoversConv3x3(const at::Tensor& x, const at::Tensor& weight);

struct Convolved {
  at::Tensor y;
  // x again. If its other readers take this, their gradient is added within the convolution's pass.
  at::Tensor x;
};

Convolved Conv3x3(const InstructionSet& set, const at::Tensor& x, const at::Tensor& weight);
// With a chain that is not training folded into it, and no gradient.
at::Tensor Conv3x3(const InstructionSet& set, const at::Tensor& x, const at::Tensor& weight, const NormChain& chain);

}  // namespace ttq::kernels
