#include "base/bytes.h"
#include "ops/common/aten.h"

namespace ttq::ops::affine {

at::Tensor Train(const TrainCall& call) {
  const v1::Affine& affine = call.node.affine();
  return ScaleAndShift(call.input(), call.mode.constant(AsSpan(affine.scale())),
                       call.mode.constant(AsSpan(affine.shift())));
}

}  // namespace ttq::ops::affine
