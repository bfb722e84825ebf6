#pragma once

#include <ATen/core/Tensor.h>

#include <vector>

#include "graph/graph.h"

namespace ttq {

// Brings the weights of all convolutions into the type and the order of axes that cuDNN takes, with three launches in
// place of two for each. On the CPU, whose kernels take them as they are, it does nothing.
class WeightPacker {
 public:
  WeightPacker(const v1::Graph& graph, c10::Device device);

  // `tensors` are float32 and contiguous, in the order of ListTensors. The new ones are outside autograd.
  std::vector<at::Tensor> Pack(std::vector<at::Tensor> tensors, at::ScalarType type) const;

 private:
  struct Weight {
    size_t tensor;
    int64_t start;
  };

  std::vector<Weight> weights_;
  // For each packed number, its place among the weights laid end to end.
  at::Tensor sources_;
};

}  // namespace ttq
