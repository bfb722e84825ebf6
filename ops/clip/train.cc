#include "ops/train.h"

#include <ATen/ops/hardtanh.h>

namespace ttq::ops::clip {

at::Tensor Train(const TrainCall& call) {
  // ATen refuses a bound that bf16 cannot hold.
  constexpr float kLargest = 1e38F;
  const v1::Clip& clip = call.node.clip();
  return at::hardtanh(call.input(), std::clamp(clip.low(), -kLargest, kLargest),
                      std::clamp(clip.high(), -kLargest, kLargest));
}

}  // namespace ttq::ops::clip
