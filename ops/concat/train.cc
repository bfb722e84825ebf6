#include "ops/train.h"

#include <ATen/ops/cat.h>

namespace ttq::ops::concat {

at::Tensor Train(const TrainCall& call) { return at::cat(at::TensorList(call.inputs.data(), call.inputs.size()), 1); }

}  // namespace ttq::ops::concat
