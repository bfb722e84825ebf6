#include "ops/common/aten.h"

namespace ttq::ops::flatten_pixels {

at::Tensor Train(const TrainCall& call) {
  return ChannelsToFront(ChannelsToBack(call.input()).flatten(1, 2).unsqueeze(1));
}

}  // namespace ttq::ops::flatten_pixels
