#include <ATen/ops/conv2d.h>
#include <ATen/ops/linear.h>

#include "ops/common/aten.h"

namespace ttq::ops::pointwise {

at::Tensor Train(const TrainCall& call) {
  // ATen's emulation is many times slower than float32.
  const at::ScalarType type = call.mode.emulates_bfloat16 ? at::kFloat : call.input().scalar_type();
  const at::Tensor bias = call.node.pointwise().bias() ? call.tensors[1].to(type) : at::Tensor();
  // ATen gives float32 products to MKL, which on AMD's processors has half the speed of oneDNN's convolution.
  if (call.input().is_cpu() && type == at::kFloat) {
    constexpr auto kChannelsLast = at::MemoryFormat::ChannelsLast;
    const at::Tensor weight = call.tensors[0].to(type).unsqueeze(2).unsqueeze(3);
    return at::conv2d(call.input().to(type).contiguous(kChannelsLast), weight, bias)
        .contiguous(kChannelsLast)
        .to(call.input().scalar_type());
  }
  const at::Tensor x = ChannelsToBack(call.input());
  const at::Tensor y = at::linear(x.flatten(0, 2), call.tensors[0].to(type), bias);
  return ChannelsToFront(y.view({x.size(0), x.size(1), x.size(2), -1}));
}

}  // namespace ttq::ops::pointwise
