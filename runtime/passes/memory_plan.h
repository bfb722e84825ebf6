#pragma once

#include "runtime/passes/layers.h"
#include "runtime/tensor.h"

namespace ttq::runtime {

struct MemoryPlan {
  // For each of the graph's values. Those that were fused away have no channels.
  std::vector<Tensor> tensors;
  int64_t bytes = 0;
  int64_t floats = 0;
};

// Values whose lives do not overlap share memory. With `int8`, those that convolutions read are bytes, in the ranges
// that `info` gives, unless they belong to a transformer. Throws InputError if it has none, or a value is too large.
MemoryPlan PlanMemory(const Layers& layers, const v1::ModelInfo& info, bool int8);

// Whether the layer only picks among its input's elements, and its output's bytes mean what those do.
bool MovesBytes(const Layer& layer, std::span<const Tensor> tensors);

}  // namespace ttq::runtime
