// Works out what does not depend on the images: exporters compute shapes, paddings and even weights in the graph.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "formats/onnx/call.h"
#include "graph/resample.h"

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
  Value picked = import.MakeConstant(shape, std::move(numbers), source.integer);
  picked.name = source.name;
  return picked;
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

// Applies a function to each element of so many inputs.
auto Elementwise(size_t arity, float (*function)(const float*)) {
  return [=](const Call& call) {
    RequireSupport(call.inputs.size() == arity, "it has more inputs than are supported");
    Sizes shape;
    for (size_t i = 0; i < arity; ++i) shape = Broadcast(shape, call.Constant(i).shape);
    std::vector<Value> inputs;
    inputs.reserve(arity);
    for (size_t i = 0; i < arity; ++i) inputs.push_back(ExpandConstant(call.import, call.Constant(i), shape));
    std::vector<float> numbers(inputs[0].numbers->size());
    std::vector<float> arguments(arity);
    // The first input of Where is the condition.
    const bool integer = inputs[arity == 3 ? 1 : 0].integer;
    for (size_t element = 0; element < numbers.size(); ++element) {
      for (size_t i = 0; i < arity; ++i) arguments[i] = (*inputs[i].numbers)[element];
      numbers[element] = integer ? std::trunc(function(arguments.data())) : function(arguments.data());
    }
    return call.import.MakeConstant(shape, std::move(numbers), integer);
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
  return ExpandConstant(call.import, call.import.Reshape(value, {}), call.Constant(0).Integers());
}

// A negative one counts from the end.
int64_t IndexWithin(float index, int64_t size) {
  Require(index >= static_cast<float>(-size) && index < static_cast<float>(size), "an index is out of range");
  return (static_cast<int64_t>(index) + size) % size;
}

Value Gather(const Call& call) {
  const Value& data = call.Constant(0);
  const Value& chosen = call.Constant(1);
  const std::vector<float>& indices = *chosen.numbers;
  const int64_t along = data.Axis(call.Int("axis", 0));
  const int64_t size = data.shape[along];
  const Sizes strides = StridesOf(data.shape);
  Sizes shape = data.shape;
  shape[along] = std::ssize(indices);
  const Value picked = Pick(call.import, data, shape, [&](size_t axis, int64_t index) {
    if (std::cmp_not_equal(axis, along)) return index * strides[axis];
    return IndexWithin(indices[index], size) * strides[axis];
  });
  shape.insert(shape.erase(shape.begin() + along), chosen.shape.begin(), chosen.shape.end());
  return call.import.Reshape(picked, shape);
}

// As our own export looks up a codebook for each filter.
Value GatherElements(const Call& call) {
  const Value& data = call.Constant(0);
  const Value& indices = call.Constant(1);
  RequireSupport(data.rank() == 2 && data.Axis(call.Int("axis", 0)) == 1,
                 "it may gather only within the rows of a matrix");
  Require(indices.rank() == 2 && indices.shape[0] == data.shape[0], "its indices do not match its input");
  std::vector<float> numbers(call.import.Spend(indices.shape));
  for (int64_t i = 0; i < std::ssize(numbers); ++i) {
    numbers[i] =
        (*data.numbers)[(i / indices.shape[1] * data.shape[1]) + IndexWithin((*indices.numbers)[i], data.shape[1])];
  }
  return call.import.MakeConstant(indices.shape, std::move(numbers), data.integer);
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

Value Range(const Call& call) {
  const float start = call.ScalarOr(0, 0);
  const float step = call.ScalarOr(2, 1);
  const float count = std::max(std::ceil((call.ScalarOr(1, 0) - start) / step), 0.0F);
  Require(count < static_cast<float>(kMaxElements), "its range has no end");
  std::vector<float> numbers(call.import.Spend({static_cast<int64_t>(count)}));
  for (size_t i = 0; i < numbers.size(); ++i) numbers[i] = start + (static_cast<float>(i) * step);
  return call.import.MakeConstant({std::ssize(numbers)}, numbers, call.Constant(0).integer);
}

// Of a shape.
Value ReduceProd(const Call& call) {
  const Value& x = call.Constant(0);
  Require(x.rank() == 1, "it may multiply only a list");
  const float product = std::reduce(x.numbers->begin(), x.numbers->end(), 1.0F, std::multiplies());
  return call.import.MakeConstant(call.Int("keepdims", 1) == 0 ? Sizes() : Sizes{1}, {product}, x.integer);
}

Value Tile(const Call& call) {
  const Value& x = call.Constant(0);
  Sizes shape = call.Constant(1).Integers();
  Require(shape.size() == x.shape.size(), "its repeats do not match its input");
  for (size_t axis = 0; axis < shape.size(); ++axis) shape[axis] = CountElements(Sizes{shape[axis], x.shape[axis]});
  const Sizes strides = StridesOf(x.shape);
  return Pick(call.import, x, shape, [&](size_t axis, int64_t index) { return index % x.shape[axis] * strides[axis]; });
}

Resampling ResamplingOf(const Call& call) {
  const std::string mode = call.Text("mode", "nearest");
  const std::string places = call.Text("coordinate_transformation_mode", "half_pixel");
  Resampling how{.cubic_a = call.Float("cubic_coeff_a", -0.75F),
                 .antialias = call.Int("antialias", 0) != 0,
                 .exclude_outside = call.Int("exclude_outside", 0) != 0};
  if (mode != "cubic") how.filter = mode == "linear" ? Resampling::Filter::kLinear : Resampling::Filter::kNearest;
  if (places == "align_corners") how.anchor = Resampling::Anchor::kSamples;
  if (places == "asymmetric") how.anchor = Resampling::Anchor::kFirst;
  RequireSupport((how.anchor != Resampling::Anchor::kEdges || places.ends_with("half_pixel")) &&
                     call.Attribute("axes") == nullptr &&
                     (mode != "nearest" || call.Text("nearest_mode", "") == "floor"),
                 "it resizes in a way that PyTorch does not");
  return how;
}

// As position embeddings are.
Value Resize(const Call& call) {
  const Value& x = call.Constant(0);
  Resampling how = ResamplingOf(call);
  const std::vector<float>& wanted = *call.Constant(call.Has(3) ? 3 : 2).numbers;
  Require(wanted.size() == x.shape.size() && !x.numbers->empty(), "its sizes do not match its input");
  FloatTensor tensor{.shape = x.shape, .values = *x.numbers};
  for (size_t axis = 0; axis < wanted.size(); ++axis) {
    if (!call.Has(3)) how.scale = wanted[axis];
    const double size = call.Has(3) ? wanted[axis] : std::floor(how.scale * static_cast<double>(x.shape[axis]));
    Require(size >= 1 && size < kMaxElements, "a size is out of range");
    Sizes shape = tensor.shape;
    shape[axis] = static_cast<int64_t>(size);
    call.import.Spend(shape);
    tensor = ResampleAxis(tensor, axis, shape[axis], how);
  }
  return call.import.MakeConstant(tensor.shape, std::move(tensor.values), false);
}

}  // namespace

Value ExpandConstant(Import& import, const Value& value, const Sizes& wanted) {
  const Sizes shape = Broadcast(value.shape, wanted);
  Sizes own = value.shape;
  own.insert(own.begin(), shape.size() - own.size(), 1);
  const Sizes strides = StridesOf(own);
  return Pick(import, value, shape,
              [&](size_t axis, int64_t index) { return own[axis] == 1 ? 0 : index * strides[axis]; });
}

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
  rules.Add("GatherElements", GatherElements);
  rules.Add("Slice", Slice);
  rules.Add("Split", SplitAxis);
  rules.Add("Expand", [](const Call& call) {
    return ExpandConstant(call.import, call.Constant(0), call.Constant(1).Integers());
  });
  rules.Add("Transpose",
            [](const Call& call) { return TransposeConstant(call.import, call.Constant(0), TransposeOrder(call)); });
  rules.Add("Range", Range);
  rules.Add("ReduceProd", ReduceProd);
  rules.Add("Tile", Tile);
  rules.Add("Resize", Resize);
  rules.Add("Reciprocal", Elementwise(1, [](const float* x) { return 1 / x[0]; }));
  rules.Add("Not", Elementwise(1, [](const float* x) { return x[0] == 0 ? 1.0F : 0.0F; }));
  rules.Add("Pow", Elementwise(2, [](const float* x) { return std::pow(x[0], x[1]); }));
  rules.Add("Mod", Elementwise(2, [](const float* x) { return x[0] - (x[1] * std::floor(x[0] / x[1])); }));
  rules.Add("Min", Elementwise(2, [](const float* x) { return std::min(x[0], x[1]); }));
  rules.Add("Max", Elementwise(2, [](const float* x) { return std::max(x[0], x[1]); }));
  rules.Add("And", Elementwise(2, [](const float* x) { return x[0] != 0 && x[1] != 0 ? 1.0F : 0.0F; }));
  rules.Add("Less", Elementwise(2, [](const float* x) { return x[0] < x[1] ? 1.0F : 0.0F; }));
  rules.Add("Greater", Elementwise(2, [](const float* x) { return x[0] > x[1] ? 1.0F : 0.0F; }));
  rules.Add("GreaterOrEqual", Elementwise(2, [](const float* x) { return x[0] >= x[1] ? 1.0F : 0.0F; }));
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
