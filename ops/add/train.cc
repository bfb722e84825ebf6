#include "ops/train.h"

namespace ttq::ops::add {

at::Tensor Train(const TrainCall& call) { return call.inputs[0].add(call.inputs[1]); }

}  // namespace ttq::ops::add
