#include "ops/common/aten.h"

namespace ttq::ops::bias {

at::Tensor Train(const TrainCall& call) {
  return call.input().add(PerChannel(call.tensors[0].to(call.input().scalar_type())));
}

}  // namespace ttq::ops::bias
