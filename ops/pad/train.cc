#include "ops/common/aten.h"

namespace ttq::ops::pad {

at::Tensor Train(const TrainCall& call) {
  const v1::Pad& pad = call.node.pad();
  return PadWith(0, call.input(), pad.channels(), pad.height(), pad.width());
}

}  // namespace ttq::ops::pad
