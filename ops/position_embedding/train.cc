#include "ops/common/aten.h"

namespace ttq::ops::position_embedding {

at::Tensor Train(const TrainCall& call) {
  const at::Tensor x = ChannelsToBack(call.input());
  return ChannelsToFront(x.add(call.tensors[0].view({1, x.size(1), x.size(2), -1})).to(x.scalar_type()));
}

}  // namespace ttq::ops::position_embedding
