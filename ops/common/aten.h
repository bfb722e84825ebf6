#pragma once

#include <ATen/ops/constant_pad_nd.h>

#include <array>

#include "ops/train.h"

// What several operators' training shares.
namespace ttq::ops {

inline at::Tensor PerChannel(const at::Tensor& values) { return values.view({1, -1, 1, 1}); }

inline at::Tensor ScaleAndShift(const at::Tensor& x, const at::Tensor& scale, const at::Tensor& shift) {
  return x.mul(PerChannel(scale)).add(PerChannel(shift)).to(x.scalar_type());
}

inline at::Tensor PadWith(double value, const at::Tensor& x, const v1::Margin& channels, const v1::Margin& height,
                          const v1::Margin& width) {
  return at::constant_pad_nd(
      x, {width.before(), width.after(), height.before(), height.after(), channels.before(), channels.after()}, value);
}

// A Conv's or a Pool's windows, as ATen takes them.
struct AtenWindows {
  AtenWindows(const v1::Window& height, const v1::Window& width)
      : size{height.size(), width.size()},
        stride{height.stride(), width.stride()},
        dilation{height.dilation(), width.dilation()},
        padding{height.padding().before(), width.padding().before()},
        pads_evenly(padding == std::array{height.padding().after(), width.padding().after()}) {}

  // ATen pads a pool by at most half its window.
  bool CanPadPool() const { return pads_evenly && 2 * padding[0] <= size[0] && 2 * padding[1] <= size[1]; }

  std::array<int64_t, 2> size;
  std::array<int64_t, 2> stride;
  std::array<int64_t, 2> dilation;
  // Of use only if it is the same on both sides.
  std::array<int64_t, 2> padding;
  bool pads_evenly;
};

}  // namespace ttq::ops
