#include <ATen/ops/conv2d.h>

#include "ops/common/aten.h"

namespace ttq::ops::conv {

at::Tensor Train(const TrainCall& call) {
  constexpr auto kChannelsLast = at::MemoryFormat::ChannelsLast;
  const v1::Conv& conv = call.node.conv();
  // ATen's emulation is many times slower than float32.
  const at::ScalarType type = call.mode.emulates_bfloat16 ? at::kFloat : call.input().scalar_type();
  at::Tensor x = call.input().to(type);
  const at::Tensor weight = call.tensors[0].to(type).contiguous(kChannelsLast);
  const at::Tensor bias = conv.bias() ? call.tensors[1].to(type) : at::Tensor();
  AtenWindows windows(conv.height(), conv.width());
  if (!windows.pads_evenly) {
    x = PadWith(0, x, {}, conv.height().padding(), conv.width().padding());
    windows.padding = {};
  }
  return at::conv2d(x, weight, bias, windows.stride, windows.padding, windows.dilation, conv.groups())
      .contiguous(kChannelsLast)
      .to(call.input().scalar_type());
}

}  // namespace ttq::ops::conv
