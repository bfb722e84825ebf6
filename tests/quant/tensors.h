#pragma once

#include <ATen/ops/tensor.h>

#include "base/random.h"
#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"

namespace ttq {

inline at::Tensor Floats(const std::vector<float>& values) { return at::tensor(values, at::kFloat); }

inline at::Tensor Normal(const std::vector<int64_t>& shape, uint64_t seed = 1) {
  Random random(Purpose::kWeights, {seed});
  std::vector<float> values(CountElements(shape));
  for (float& value : values) value = static_cast<float>(random.Normal());
  return Floats(values).view(shape);
}

inline std::vector<float> Values(const at::Tensor& tensor) { return CopyToHost(tensor).values; }

}  // namespace ttq
