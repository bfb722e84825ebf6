#include "ops/common/aten.h"

namespace ttq::ops::local_response_norm {

at::Tensor Train(const TrainCall& call) {
  const v1::LocalResponseNorm& norm = call.node.local_response_norm();
  const at::Tensor x = ChannelsToBack(call.input()).to(at::kFloat);
  const at::Tensor squares = at::constant_pad_nd(x.square(), {(norm.size() - 1) / 2, norm.size() / 2});
  const at::Tensor divisor =
      squares.unfold(3, norm.size(), 1).mean(4).mul(norm.alpha()).add(norm.bias()).pow(norm.beta());
  return ChannelsToFront(x.div(divisor)).to(call.input().scalar_type());
}

}  // namespace ttq::ops::local_response_norm
