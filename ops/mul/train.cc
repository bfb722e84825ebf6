#include "ops/train.h"

namespace ttq::ops::mul {

at::Tensor Train(const TrainCall& call) { return call.inputs[0].mul(call.inputs[1]); }

}  // namespace ttq::ops::mul
