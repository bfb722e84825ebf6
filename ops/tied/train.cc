#include "ops/train.h"

namespace ttq::ops::tied {

at::Tensor Train(const TrainCall& call) {
  return TrainNode(
      {.node = call.node.tied().layer(), .inputs = call.inputs, .tensors = call.tensors, .mode = call.mode});
}

}  // namespace ttq::ops::tied
