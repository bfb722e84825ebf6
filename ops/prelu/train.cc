#include "ops/train.h"

namespace ttq::ops::prelu {

at::Tensor Train(const TrainCall& call) { return call.input().prelu(call.tensors[0].to(call.input().scalar_type())); }

}  // namespace ttq::ops::prelu
