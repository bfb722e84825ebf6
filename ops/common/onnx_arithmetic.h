#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "ops/onnx.h"

// The nodes that several of ONNX's operators are put together from.
namespace ttq::ops {

constexpr float kInfinity = std::numeric_limits<float>::infinity();

inline Value AppendClip(const Call& call, const Value& x, float low, float high) {
  v1::Node node;
  if (low == 0 && high == kInfinity) {
    node.mutable_relu();
  } else {
    node.mutable_clip()->set_low(std::min(low, high));
    node.mutable_clip()->set_high(high);
  }
  return call.Map(x, node);
}

// A graph value as another times a number, plus a number.
struct Stretched {
  int value;
  float scale = 1;
  float shift = 0;
};

// Looks through the nodes before a value that do only that.
inline Stretched Unstretch(const onnx_import::Import& import, int value) {
  Stretched found{.value = value};
  while (const v1::Node* node = import.MakerOf(found.value)) {
    if (node->affine().scale_size() != 1 || node->affine().shift_size() != 1) break;
    found = {.value = node->inputs(0),
             .scale = found.scale * node->affine().scale(0),
             .shift = found.shift + (found.scale * node->affine().shift(0))};
  }
  return found;
}

// If either list has a number for each channel, the channels of `x` must be those of its value.
inline Value AppendAffine(const Call& call, const Value& x, const std::vector<float>& scale,
                          const std::vector<float>& shift) {
  const auto is_finite = [](float number) { return std::isfinite(number); };
  Require(std::ranges::all_of(scale, is_finite) && std::ranges::all_of(shift, is_finite), "its constant is not finite");
  call.import.Spend({std::ssize(scale) + std::ssize(shift)});
  v1::Node node;
  node.mutable_affine()->mutable_scale()->Add(scale.begin(), scale.end());
  node.mutable_affine()->mutable_shift()->Add(shift.begin(), shift.end());
  const Value result = call.Map(x, node);
  const Stretched whole = Unstretch(call.import, result.live);
  return whole.scale == 1 && whole.shift == 0 ? x.Of(whole.value) : result;
}

inline Value WithRank(const Call& call, const Value& x, int64_t rank) {
  Sizes shape = x.shape;
  shape.insert(shape.begin(), std::max<int64_t>(rank - x.rank(), 0), 1);
  return call.import.Reshape(x, shape);
}

inline Value AppendPair(const Call& call, const Value& first, const Value& second, bool multiply) {
  v1::Node node;
  if (multiply) {
    node.mutable_mul();
  } else {
    node.mutable_add();
  }
  const Value left = WithRank(call, first, second.rank());
  const Value right = WithRank(call, second, first.rank());
  const bool left_leads = CountElements(left.shape) >= CountElements(right.shape);
  const Value& larger = left_leads ? left : right;
  if (const std::optional<Value> other = call.import.ArrangeLike(left_leads ? right : left, larger)) {
    return larger.Of(
        call.import.net.Append(node, {left_leads ? left.live : other->live, left_leads ? other->live : right.live}));
  }
  return call.import.Append(node, {call.import.Place(left), call.import.Place(right)}, left.rank());
}

struct Operands {
  const Value& live;
  const Value& other;
  bool swapped;
};

// Empty unless each is a constant or a value of the graph.
inline std::optional<Operands> PlainOperands(const Call& call) {
  Require(call.inputs.size() == 2, "it must have two inputs");
  for (const size_t i : {0, 1}) {
    if (!call.Input(i).numbers && call.Input(i).live < 0) return std::nullopt;
  }
  const bool swapped = call.Input(0).numbers != nullptr;
  return Operands{.live = call.Live(swapped ? 1 : 0), .other = call.Input(swapped ? 0 : 1), .swapped = swapped};
}

inline Operands OperandsOf(const Call& call) {
  if (const std::optional<Operands> operands = PlainOperands(call)) return *operands;
  // One of these says why.
  return {.live = call.Live(call.Input(0).numbers ? 1 : 0), .other = call.Live(1), .swapped = false};
}

// The axes of `x` along which a constant that meets it has several numbers.
inline Sizes AxesOf(const Value& constant, const Value& x) {
  Sizes axes;
  for (int64_t axis = 0; axis < constant.rank(); ++axis) {
    if (constant.shape[axis] == 1) continue;
    axes.push_back(axis + x.rank() - constant.rank());
    Require(axes.back() >= 0 && constant.shape[axis] == x.shape[axes.back()], "its inputs differ in shape");
  }
  return axes;
}

// Arranges `x` so that the constant is one number, or one for each channel.
inline Value FacingChannels(const Call& call, const Value& x, const Value& constant) {
  const Value wide = WithRank(call, x, constant.rank());
  const Sizes axes = AxesOf(constant, wide);
  Require(axes.size() <= 1, "its constant must be one number, or one for each channel");
  return axes.empty() ? wide : call.import.WithChannelsAt(wide, axes[0]);
}

// Whether the constant has one number for each channel of the value of `x`, as that is.
inline bool IsPerChannel(const Call& call, const Value& constant, const Value& x) {
  if (!constant.numbers || constant.rank() > x.rank()) return false;
  const Sizes axes = AxesOf(constant, x);
  if (axes.empty()) return call.import.net.ShapeOf(x.live).channels() == 1;
  return axes.size() == 1 && axes[0] == call.import.ChannelAxis(x);
}

}  // namespace ttq::ops
