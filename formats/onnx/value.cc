#include "formats/onnx/value.h"

#include <algorithm>
#include <cmath>

#include "formats/element_type.h"

namespace ttq::onnx_import {
namespace {

std::vector<float> NumbersOf(const onnx::TensorProto& tensor, const ElementType& type) {
  if (tensor.has_raw_data()) return type.LoadAll(tensor.raw_data());
  std::vector<float> numbers(tensor.float_data().begin(), tensor.float_data().end());
  for (const double number : tensor.double_data()) numbers.push_back(static_cast<float>(number));
  for (const int64_t number : tensor.int64_data()) numbers.push_back(static_cast<float>(number));
  // This field holds all shorter types, each in the low bytes.
  if (type.bytes > 4) return numbers;
  for (const int32_t& number : tensor.int32_data()) {
    numbers.push_back(type.load(reinterpret_cast<const char*>(&number)));
  }
  return numbers;
}

}  // namespace

Sizes Value::Integers() const {
  // Exporters write the largest integer for "to the end".
  constexpr auto kLimit = static_cast<float>(2 * kMaxElements);
  Require(numbers->size() <= 4096, "a list of integers is too long");
  Sizes integers;
  for (const float number : *numbers) {
    Require(!std::isnan(number), "an integer is NaN");
    integers.push_back(static_cast<int64_t>(std::clamp(number, -kLimit, kLimit)));
  }
  return integers;
}

int64_t Value::Axis(int64_t axis) const {
  Require(axis >= -rank() && axis < rank(), "an axis is out of range");
  return axis < 0 ? axis + rank() : axis;
}

std::optional<float> Value::Uniform() const {
  if (!numbers || numbers->empty() || std::ranges::count(*numbers, numbers->front()) != std::ssize(*numbers)) return {};
  return numbers->front();
}

Parts Value::PartsBesides(const std::set<int64_t>& axes) const {
  Parts parts;
  for (int64_t axis = 0; axis < rank(); ++axis) {
    if (!axes.contains(axis)) std::ranges::remove_copy_if(view[axis], std::back_inserter(parts), &Part::IsBatch);
  }
  return parts;
}

Value Value::Transposed(const Sizes& order) const {
  Value result{.live = live, .awaits_gain = awaits_gain, .awaits_bias = awaits_bias};
  for (const int64_t axis : order) {
    result.shape.push_back(shape[axis]);
    result.view.push_back(view[axis]);
  }
  return result;
}

int64_t Import::Spend(const Sizes& shape) {
  Require(shape.size() <= kMaxAxes, "a tensor has too many axes");
  const int64_t count = CountElements(shape);
  // An empty tensor may still have a long axis.
  budget -= std::max(count, shape.empty() ? 0 : std::ranges::max(shape));
  Require(budget >= 0, "it declares far more numbers than the file holds");
  return count;
}

Value Import::ReadTensor(const onnx::TensorProto& tensor) {
  Require(tensor.data_location() != onnx::TensorProto::EXTERNAL, "a tensor lies in another file, which is not here");
  const auto type = std::ranges::find(ElementTypes(), tensor.data_type(), &ElementType::onnx);
  if (type == ElementTypes().end()) {
    throw InputError("the tensor {} has the element type {}; export the network in float32", tensor.name(),
                     tensor.data_type());
  }
  Value value = MakeConstant({tensor.dims().begin(), tensor.dims().end()}, NumbersOf(tensor, *type), type->integer);
  value.name = tensor.name();
  return value;
}

Value Import::MakeConstant(Sizes shape, std::vector<float> numbers, bool integer) {
  Require(Spend(shape) == std::ssize(numbers), "a tensor's size does not match its shape");
  return {.shape = std::move(shape),
          .numbers = std::make_shared<std::vector<float>>(std::move(numbers)),
          .integer = integer};
}

std::string Import::UniqueName(const std::string& wanted) {
  std::string name = wanted;
  for (int number = 2; !names.insert(name).second; ++number) name = fmt::format("{}_{}", wanted, number);
  return name;
}

}  // namespace ttq::onnx_import
