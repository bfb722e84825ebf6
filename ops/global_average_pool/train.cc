#include "ops/train.h"

namespace ttq::ops::global_average_pool {

at::Tensor Train(const TrainCall& call) { return call.input().mean({2, 3}, /*keepdim=*/true); }

}  // namespace ttq::ops::global_average_pool
