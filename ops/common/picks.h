#pragma once

#include <algorithm>

#include "graph/op.h"

namespace ttq::ops {

// What a Slice or a Pad does along one axis: output i is input first + i * step, or zero if there is no such.
struct Pick {
  Pick(const v1::Range& range, const v1::Margin& margin)
      : first(range.start() - margin.before()), step(std::max<int64_t>(range.step(), 1)) {}
  int64_t operator()(int64_t output) const { return first + (output * step); }

  int64_t first;
  int64_t step;
};

struct Picks {
  explicit Picks(const v1::Node& node)
      : channel(node.slice().channels(), node.pad().channels()),
        row(node.slice().height(), node.pad().height()),
        column(node.slice().width(), node.pad().width()) {}

  bool IsInside(const auto& input, int64_t y, int64_t x) const {
    return row(y) >= 0 && row(y) < input.height && column(x) >= 0 && column(x) < input.width;
  }

  // Leaves alone the channels that are padding.
  template <typename T>
  void Copy(const T* from, int64_t from_channels, T* to, int64_t to_channels) const {
    if (channel.step == 1) {
      std::copy_n(from + std::max<int64_t>(channel.first, 0), std::min(from_channels, to_channels),
                  to + std::max<int64_t>(-channel.first, 0));
    } else {
      for (int64_t i = 0; i < to_channels; ++i) to[i] = from[channel(i)];
    }
  }

  Pick channel;
  Pick row;
  Pick column;
};

inline void EvaluatePicks(const PixelCall& call) {
  const Picks picks(call.node);
  std::ranges::fill(call.result, 0.0F);
  if (!picks.IsInside(call.input(), call.y, call.x)) return;
  const std::span<const float> pixel = call.input().Load(picks.row(call.y), picks.column(call.x), call.spare);
  picks.Copy(pixel.data(), std::ssize(pixel), call.result.data(), std::ssize(call.result));
}

}  // namespace ttq::ops
