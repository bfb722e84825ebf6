#include "ops/common/windows.h"

namespace ttq::ops::conv {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  const v1::Conv& conv = node.conv();
  const int64_t filters = conv.out_channels();
  Require(conv.groups() > 0 && in.channels() % conv.groups() == 0 && filters % conv.groups() == 0,
          "its groups do not divide its channels");
  Signature signature{
      .output = MakeShape(filters, Windowed(in.height(), conv.height()), Windowed(in.width(), conv.width())),
      .tensors = {{.name = ".weight",
                   .shape = {filters, in.channels() / conv.groups(), conv.height().size(), conv.width().size()},
                   .role = TensorRole::kWeight}}};
  if (conv.bias()) signature.tensors.push_back({.name = ".bias", .shape = {filters}, .role = TensorRole::kBias});
  return signature;
}

void Evaluate(const PixelCall& call) {
  const v1::Conv& conv = call.node.conv();
  const int64_t taps = conv.height().size() * conv.width().size();
  const int64_t group_inputs = call.input().channels / conv.groups();
  const int64_t group_filters = conv.out_channels() / conv.groups();
  for (size_t filter = 0; filter < call.result.size(); ++filter) {
    call.result[filter] = conv.bias() ? call.tensors[1][filter] : 0;
  }
  ForEachInWindow(conv, call.input(), call.y, call.x, [&](int64_t row, int64_t column) {
    const std::span<const float> pixel = call.input().Load(row, column, call.spare);
    const int64_t tap = ((row - WindowStart(conv.height(), call.y)) / conv.height().dilation() * conv.width().size()) +
                        ((column - WindowStart(conv.width(), call.x)) / conv.width().dilation());
    for (int64_t filter = 0; filter < conv.out_channels(); ++filter) {
      const float* numbers = &pixel[filter / group_filters * group_inputs];
      const float* weights = &call.tensors[0][(filter * group_inputs * taps) + tap];
      for (int64_t i = 0; i < group_inputs; ++i) call.result[filter] += numbers[i] * weights[i * taps];
    }
  });
}

}  // namespace ttq::ops::conv
