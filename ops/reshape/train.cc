#include "ops/train.h"

namespace ttq::ops::reshape {

at::Tensor Train(const TrainCall& call) {
  const v1::Shape& shape = call.node.reshape().shape();
  return call.input().reshape({call.input().size(0), shape.channels(), shape.height(), shape.width()});
}

}  // namespace ttq::ops::reshape
