// Works out what does not depend on the images: exporters compute shapes, paddings and even weights in the graph.

#include <algorithm>
#include <cmath>

#include "formats/onnx/call.h"

namespace ttq::onnx_import {
namespace {

Sizes StridesOf(const Sizes& shape) {
  Sizes strides(shape.size(), 1);
  for (size_t axis = shape.size(); axis-- > 1;) strides[axis - 1] = strides[axis] * shape[axis];
  return strides;
}

// Element (i, j, ...) of the result is the source's number at offset(0, i) + offset(1, j) + ...
Value Pick(Import& import, const Value& source, const Sizes& shape,
           const std::function<int64_t(size_t, int64_t)>& offset) {
  std::vector<float> numbers(import.Spend(shape));
  std::vector<Sizes> offsets(shape.size());
  for (size_t axis = 0; axis < shape.size() && !numbers.empty(); ++axis) {
    for (int64_t index = 0; index < shape[axis]; ++index) offsets[axis].push_back(offset(axis, index));
  }
  for (int64_t i = 0; i < std::ssize(numbers); ++i) {
    int64_t position = 0;
    int64_t rest = i;
    for (size_t axis = shape.size(); axis-- > 0; rest /= shape[axis]) position += offsets[axis][rest % shape[axis]];
    numbers[i] = (*source.numbers)[position];
  }
  return import.MakeConstant(shape, std::move(numbers), source.integer);
}

Sizes Broadcast(Sizes left, Sizes right) {
  if (left.size() < right.size()) std::swap(left, right);
  right.insert(right.begin(), left.size() - right.size(), 1);
  for (size_t axis = 0; axis < left.size(); ++axis) {
    Require(left[axis] == right[axis] || left[axis] == 1 || right[axis] == 1, "its inputs differ in shape");
    if (left[axis] == 1) left[axis] = right[axis];
  }
  return left;
}

Value Expand(Import& import, const Value& value, const Sizes& wanted) {
  const Sizes shape = Broadcast(value.shape, wanted);
  Sizes own = value.shape;
  own.insert(own.begin(), shape.size() - own.size(), 1);
  const Sizes strides = StridesOf(own);
  return Pick(import, value, shape,
              [&](size_t axis, int64_t index) { return own[axis] == 1 ? 0 : index * strides[axis]; });
}

// Applies a function to each element of so many inputs.
auto Elementwise(size_t arity, float (*function)(const float*)) {
  return [=](const Call& call) {
    Sizes shape;
    for (size_t i = 0; i < arity; ++i) shape = Broadcast(shape, call.Constant(i).shape);
    std::vector<Value> inputs;
    inputs.reserve(arity);
    for (size_t i = 0; i < arity; ++i) inputs.push_back(Expand(call.import, call.Constant(i), shape));
    std::vector<float> numbers(inputs[0].numbers->size());
    std::vector<float> arguments(arity);
    for (size_t element = 0; element < numbers.size(); ++element) {
      for (size_t i = 0; i < arity; ++i) arguments[i] = (*inputs[i].numbers)[element];
      numbers[element] = inputs.back().integer ? std::trunc(function(arguments.data())) : function(arguments.data());
    }
    return call.import.MakeConstant(shape, std::move(numbers), inputs.back().integer);
  };
}

Value Literal(const Call& call) {
  Require(call.node.attribute_size() == 1, "it must have one attribute");
  const onnx::AttributeProto& value = call.node.attribute(0);
  if (value.has_t()) return call.import.ReadTensor(value.t());
  if (value.name() == "value_float") return call.import.MakeConstant({}, {value.f()}, false);
  if (value.name() == "value_int") return call.import.MakeConstant({}, {static_cast<float>(value.i())}, true);
  std::vector<float> numbers(value.floats().begin(), value.floats().end());
  for (const int64_t number : value.ints()) numbers.push_back(static_cast<float>(number));
  return call.import.MakeConstant({std::ssize(numbers)}, numbers, value.name() == "value_ints");
}

Value ConstantOfShape(const Call& call) {
  const onnx::AttributeProto* given = call.Attribute("value");
  const Value value = given == nullptr ? call.import.MakeConstant({}, {0}, false) : call.import.ReadTensor(given->t());
  return Expand(call.import, value.WithShape({}), call.Constant(0).Integers());
}

Value Gather(const Call& call) {
  const Value& data = call.Constant(0);
  const Value& chosen = call.Constant(1);
  const Sizes indices = chosen.Integers();
  const int64_t along = data.Axis(call.Int("axis", 0));
  const int64_t size = data.shape[along];
  const Sizes strides = StridesOf(data.shape);
  Sizes shape = data.shape;
  shape[along] = std::ssize(indices);
  const Value picked = Pick(call.import, data, shape, [&](size_t axis, int64_t index) {
    if (std::cmp_not_equal(axis, along)) return index * strides[axis];
    Require(indices[index] >= -size && indices[index] < size, "an index is out of range");
    return (indices[index] + size) % size * strides[axis];
  });
  shape.insert(shape.erase(shape.begin() + along), chosen.shape.begin(), chosen.shape.end());
  return picked.WithShape(shape);
}

Value Slice(const Call& call) {
  const std::vector<Steps> steps = SliceSteps(call);
  const Sizes strides = StridesOf(call.Constant(0).shape);
  Sizes shape;
  for (const Steps& axis : steps) shape.push_back(axis.count);
  return Pick(call.import, call.Constant(0), shape, [&](size_t axis, int64_t index) {
    return (steps[axis].start + (index * steps[axis].step)) * strides[axis];
  });
}

std::vector<Value> SplitAxis(const Call& call) {
  const auto split = SplitSteps(call);
  const Sizes strides = StridesOf(call.Constant(0).shape);
  Sizes shape = call.Constant(0).shape;
  std::vector<Value> outputs;
  for (const Steps& part : split.second) {
    shape[split.first] = part.count;
    outputs.push_back(Pick(call.import, call.Constant(0), shape, [&](size_t axis, int64_t index) {
      return (index + (std::cmp_equal(axis, split.first) ? part.start : 0)) * strides[axis];
    }));
  }
  return outputs;
}

Value Concat(const Call& call) {
  const Value& first = call.Constant(0);
  const int64_t axis = first.Axis(call.Int("axis", 0));
  Sizes shape = first.shape;
  shape[axis] = 0;
  for (size_t i = 0; i < call.inputs.size(); ++i) {
    Sizes other = call.Constant(i).shape;
    Require(other.size() == shape.size(), "its inputs differ in shape");
    shape[axis] += other[axis];
    other[axis] = shape[axis];
    Require(other == shape, "its inputs differ in shape");
  }
  std::vector<float> numbers;
  const int64_t rows = call.import.Spend(shape) == 0 ? 0 : CountElements(std::span(shape).first(axis));
  for (int64_t row = 0; row < rows; ++row) {
    for (const Value* input : call.inputs) {
      const int64_t length = std::ssize(*input->numbers) / rows;
      numbers.insert(numbers.end(), input->numbers->begin() + (row * length),
                     input->numbers->begin() + ((row + 1) * length));
    }
  }
  return call.import.MakeConstant(shape, std::move(numbers), first.integer);
}

}  // namespace

Value TransposeConstant(Import& import, const Value& value, const Sizes& order) {
  const Sizes strides = StridesOf(value.shape);
  Sizes shape;
  for (const int64_t axis : order) shape.push_back(value.shape[axis]);
  return Pick(import, value, shape, [&](size_t axis, int64_t index) { return index * strides[order[axis]]; });
}

void AddConstantRules(Rules& rules) {
  rules.Add("Constant", Literal);
  rules.Add("ConstantOfShape", ConstantOfShape);
  rules.Add("Concat", Concat);
  rules.Add("Gather", Gather);
  rules.Add("Slice", Slice);
  rules.Add("Split", SplitAxis);
  rules.Add("Expand",
            [](const Call& call) { return Expand(call.import, call.Constant(0), call.Constant(1).Integers()); });
  rules.Add("Transpose",
            [](const Call& call) { return TransposeConstant(call.import, call.Constant(0), TransposeOrder(call)); });
  rules.Add("Neg", Elementwise(1, [](const float* x) { return -x[0]; }));
  rules.Add("Sqrt", Elementwise(1, [](const float* x) { return std::sqrt(x[0]); }));
  rules.Add("Floor", Elementwise(1, [](const float* x) { return std::floor(x[0]); }));
  rules.Add("Ceil", Elementwise(1, [](const float* x) { return std::ceil(x[0]); }));
  rules.Add("Add", Elementwise(2, [](const float* x) { return x[0] + x[1]; }));
  rules.Add("Sub", Elementwise(2, [](const float* x) { return x[0] - x[1]; }));
  rules.Add("Mul", Elementwise(2, [](const float* x) { return x[0] * x[1]; }));
  rules.Add("Div", Elementwise(2, [](const float* x) { return x[0] / x[1]; }));
  rules.Add("Equal", Elementwise(2, [](const float* x) { return x[0] == x[1] ? 1.0F : 0.0F; }));
  rules.Add("Where", Elementwise(3, [](const float* x) { return x[0] != 0 ? x[1] : x[2]; }));
}

}  // namespace ttq::onnx_import
