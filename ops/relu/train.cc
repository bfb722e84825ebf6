#include "ops/train.h"

namespace ttq::ops::relu {

at::Tensor Train(const TrainCall& call) { return call.input().relu(); }

}  // namespace ttq::ops::relu
