// The operators that leave a tensor's numbers as they are, and the reading of axes.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "formats/element_type.h"
#include "formats/onnx/call.h"

namespace ttq::onnx_import {
namespace {

Sizes AllAxes(size_t count) {
  Sizes axes(count);
  std::iota(axes.begin(), axes.end(), 0);
  return axes;
}

Value Shape(const Call& call) {
  const Value& x = call.Input(0);
  const auto bound = [&](int64_t axis) { return std::clamp<int64_t>(axis < 0 ? axis + x.rank() : axis, 0, x.rank()); };
  std::vector<float> sizes;
  for (int64_t axis = bound(call.Int("start", 0)); axis < bound(call.Int("end", x.rank())); ++axis) {
    sizes.push_back(static_cast<float>(x.shape[axis]));
  }
  return call.import.MakeConstant({std::ssize(sizes)}, sizes, true);
}

Value Reshape(const Call& call) {
  const Value& x = call.Input(0);
  Sizes shape = call.Constant(1).Integers();
  for (size_t axis = 0; axis < std::min(shape.size(), x.shape.size()); ++axis) {
    if (shape[axis] == 0 && call.Int("allowzero", 0) == 0) shape[axis] = x.shape[axis];
  }
  if (const auto open = std::ranges::find(shape, -1); open != shape.end()) {
    *open = 1;
    *open = CountElements(x.shape) / std::max<int64_t>(CountElements(shape), 1);
  }
  return x.WithShape(shape);
}

Value Flatten(const Call& call) {
  const Value& x = call.Input(0);
  const int64_t axis = call.Int("axis", 1) == x.rank() ? x.rank() : x.Axis(call.Int("axis", 1));
  return x.WithShape({CountElements(std::span(x.shape).first(axis)), CountElements(std::span(x.shape).subspan(axis))});
}

Value Squeeze(const Call& call) {
  const Value& x = call.Input(0);
  std::set<int64_t> axes;
  for (const int64_t axis : call.IntsOrInput("axes", 1)) axes.insert(x.Axis(axis));
  Sizes shape;
  for (int64_t axis = 0; axis < x.rank(); ++axis) {
    // A batch that the exporter fixed at 1 is still the batch.
    const bool is_batch = axis == 0 && !x.numbers;
    if (is_batch || (axes.empty() ? x.shape[axis] != 1 : !axes.contains(axis))) shape.push_back(x.shape[axis]);
  }
  return x.WithShape(shape);
}

Value Unsqueeze(const Call& call) {
  Sizes axes = call.IntsOrInput("axes", 1);
  Sizes shape = call.Input(0).shape;
  const Value result{.shape = Sizes(shape.size() + axes.size())};
  for (int64_t& axis : axes) axis = result.Axis(axis);
  std::ranges::sort(axes);
  Require(std::ranges::adjacent_find(axes) == axes.end(), "it names an axis twice");
  for (const int64_t axis : axes) shape.insert(shape.begin() + axis, 1);
  return call.Input(0).WithShape(shape);
}

Value Same(const Call& call) { return call.Input(0).WithShape(call.Input(0).shape); }

Value Convert(const Call& call, bool integer) {
  Value x = Same(call);
  Require(x.numbers || !integer, "it turns activations into integers");
  if (!integer || x.integer) {
    x.integer = integer;
    return x;
  }
  std::vector<float> numbers = *x.numbers;
  for (float& number : numbers) number = std::trunc(number);
  return call.import.MakeConstant(x.shape, std::move(numbers), true);
}

Value Cast(const Call& call) {
  const auto type = std::ranges::find(ElementTypes(), call.Int("to", 0), &ElementType::onnx);
  Require(type != ElementTypes().end(), "it casts to a type that is not supported");
  return Convert(call, type->integer);
}

}  // namespace

std::vector<Steps> SliceSteps(const Call& call) {
  const Value& x = call.Input(0);
  const Sizes starts = call.Constant(1).Integers();
  const Sizes ends = call.Constant(2).Integers();
  const Sizes axes = call.Has(3) ? call.Constant(3).Integers() : AllAxes(starts.size());
  const Sizes strides = call.Has(4) ? call.Constant(4).Integers() : Sizes(starts.size(), 1);
  Require(ends.size() == starts.size() && axes.size() == starts.size() && strides.size() == starts.size(),
          "its lists differ in length");
  std::vector<Steps> steps;
  for (const int64_t size : x.shape) steps.push_back({.start = 0, .step = 1, .count = size});
  for (size_t i = 0; i < axes.size(); ++i) {
    const int64_t size = x.shape[x.Axis(axes[i])];
    const int64_t step = strides[i];
    Require(step != 0, "its step is 0");
    const int64_t backwards = step < 0 ? 1 : 0;
    const auto bound = [&](int64_t index) {
      return std::clamp(index < 0 ? index + size : index, -backwards, size - backwards);
    };
    const int64_t start = bound(starts[i]);
    const int64_t length = std::max<int64_t>(step < 0 ? start - bound(ends[i]) : bound(ends[i]) - start, 0);
    steps[x.Axis(axes[i])] = {.start = start, .step = step, .count = (length + std::abs(step) - 1) / std::abs(step)};
  }
  return steps;
}

std::pair<int64_t, std::vector<Steps>> SplitSteps(const Call& call) {
  const int64_t axis = call.Input(0).Axis(call.Int("axis", 0));
  const int64_t size = call.Input(0).shape[axis];
  const int64_t parts = call.node.output_size();
  const Sizes given = call.IntsOrInput("split", 1);
  Require(given.empty() || std::ssize(given) == parts, "its sizes do not match its outputs");
  std::vector<Steps> steps;
  for (int64_t part = 0, start = 0; part < parts; ++part) {
    const int64_t count = given.empty() ? std::min((size + parts - 1) / parts, size - start) : given[part];
    Require(count >= 0 && count <= size - start, "its sizes do not match its input");
    steps.push_back({.start = start, .step = 1, .count = count});
    start += count;
  }
  return {axis, steps};
}

Sizes TransposeOrder(const Call& call) {
  const Sizes axes = AllAxes(call.Input(0).shape.size());
  Sizes order = call.Ints("perm", {axes.rbegin(), axes.rend()});
  Require(std::ranges::is_permutation(order, axes), "its order does not match its input");
  return order;
}

void AddShapeRules(Rules& rules) {
  rules.Add("Shape", Shape);
  rules.Add("Reshape", Reshape);
  rules.Add("Flatten", Flatten);
  rules.Add("Squeeze", Squeeze);
  rules.Add("Unsqueeze", Unsqueeze);
  rules.Add("Identity", Same);
  rules.Add("Dropout", Same);
  rules.Add("Cast", Cast);
  rules.Add("CastLike", [](const Call& call) { return Convert(call, call.Input(1).integer); });
}

}  // namespace ttq::onnx_import
