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

inline Value AppendAffine(const Call& call, const Value& x, const std::vector<float>& scale,
                          const std::vector<float>& shift) {
  const auto is_finite = [](float number) { return std::isfinite(number); };
  Require(std::ranges::all_of(scale, is_finite) && std::ranges::all_of(shift, is_finite), "its constant is not finite");
  call.import.Spend({std::ssize(scale) + std::ssize(shift)});
  v1::Node node;
  node.mutable_affine()->mutable_scale()->Add(scale.begin(), scale.end());
  node.mutable_affine()->mutable_shift()->Add(shift.begin(), shift.end());
  return {.shape = x.shape, .live = call.import.net.Append(node, {call.import.Place(x)})};
}

inline Value AppendPair(const Call& call, const Value& left, const Value& right, bool multiply) {
  Require(left.rank() == right.rank(), "its inputs differ in their number of axes");
  v1::Node node;
  if (multiply) {
    node.mutable_mul();
  } else {
    node.mutable_add();
  }
  return call.import.Append(node, {call.import.Place(left), call.import.Place(right)}, left.rank());
}

struct Operands {
  const Value& live;
  const Value& other;
  bool swapped;
};

inline Operands OperandsOf(const Call& call) {
  Require(call.inputs.size() == 2, "it must have two inputs");
  const bool swapped = call.Input(0).numbers != nullptr;
  return {.live = call.Live(swapped ? 1 : 0), .other = call.Input(swapped ? 0 : 1), .swapped = swapped};
}

// One number, or one for each channel of x.
inline std::vector<float> ChannelNumbers(const Value& constant, const Value& x) {
  const int64_t count = std::ssize(*constant.numbers);
  const int64_t axis = constant.rank() - x.rank() + 1;
  const bool along_channels =
      x.rank() > 1 && axis >= 0 && axis <= 1 && constant.shape[axis] == count && x.shape[1] == count;
  Require(axis <= 1 && (count == 1 || along_channels), "its constant must be one number, or one for each channel");
  return *constant.numbers;
}

}  // namespace ttq::ops
