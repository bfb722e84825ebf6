#include "ops/common/aten.h"

namespace ttq::ops::layer_scale {

at::Tensor Train(const TrainCall& call) {
  return call.input().mul(PerChannel(call.tensors[0].to(call.input().scalar_type())));
}

}  // namespace ttq::ops::layer_scale
