#include "formats/onnx/call.h"

#include <algorithm>
#include <cmath>

#include "base/bytes.h"
#include "base/text.h"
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

onnx::ModelProto ParseModel(std::string_view bytes, const std::string& name) {
  onnx::ModelProto model;
  if (bytes.size() > INT32_MAX) throw InputError("{} is larger than the limit of 2 GB.", name);
  if (!model.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())) || !model.has_graph()) {
    throw InputError("{} is not an ONNX file, or is truncated.{}", name,
                     bytes.starts_with("PK") ? " It looks like torch.save's; write one with torch.onnx.export." : "");
  }
  return model;
}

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

Value Value::WithShape(Sizes sizes) const {
  Require(sizes.size() <= kMaxAxes, "its output has too many axes");
  if (CountElements(sizes) != CountElements(shape)) {
    throw InputError("it cannot make {} of {}", ShapeText(sizes), ShapeText(shape));
  }
  Require(numbers || (!sizes.empty() && sizes[0] == shape[0]), "it mixes the examples of a batch");
  return {.shape = std::move(sizes), .numbers = numbers, .integer = integer, .live = live};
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
  return MakeConstant({tensor.dims().begin(), tensor.dims().end()}, NumbersOf(tensor, *type), type->integer);
}

Value Import::MakeConstant(Sizes shape, std::vector<float> numbers, bool integer) {
  Require(Spend(shape) == std::ssize(numbers), "a tensor's size does not match its shape");
  return {.shape = std::move(shape),
          .numbers = std::make_shared<std::vector<float>>(std::move(numbers)),
          .integer = integer};
}

int Import::Place(const Value& value) {
  Sizes sizes(value.shape.begin() + 1, value.shape.end());
  sizes.resize(std::max<size_t>(sizes.size(), 3), 1);
  const v1::Shape now = net.ShapeOf(value.live);
  if (now.channels() == sizes[0] && now.height() == sizes[1]) return value.live;
  v1::Node node;
  *node.mutable_reshape()->mutable_shape() = MakeShape(sizes[0], sizes[1], CountElements(std::span(sizes).subspan(2)));
  return net.Append(node, {value.live});
}

Value Import::Append(const v1::Node& node, const std::vector<int>& inputs, int64_t rank, const std::string& name) {
  Require(rank >= 2 && rank <= 4, "its input must have 2 to 4 axes");
  const int live = net.Append(node, inputs, name);
  const v1::Shape shape = net.ShapeOf(live);
  Sizes sizes = {batch, shape.channels(), shape.height(), shape.width()};
  sizes.resize(rank);
  return {.shape = sizes, .live = live};
}

std::string Import::UniqueName(const std::string& wanted) {
  std::string name = wanted;
  for (int number = 2; !names.insert(name).second; ++number) name = fmt::format("{}_{}", wanted, number);
  return name;
}

const onnx::AttributeProto* Call::Attribute(std::string_view name) const {
  const auto found = std::ranges::find(node.attribute(), name, &onnx::AttributeProto::name);
  return found == node.attribute().end() ? nullptr : &*found;
}

int64_t Call::Int(std::string_view name, int64_t fallback) const {
  return Attribute(name) == nullptr ? fallback : std::clamp(Attribute(name)->i(), -kMaxElements, kMaxElements);
}

float Call::Float(std::string_view name, float fallback) const {
  const float number = Attribute(name) == nullptr ? fallback : Attribute(name)->f();
  Require(!std::isnan(number), "an attribute is NaN");
  return number;
}

std::string Call::Text(std::string_view name, const std::string& fallback) const {
  return Attribute(name) == nullptr ? fallback : Attribute(name)->s();
}

Sizes Call::Ints(std::string_view name, const Sizes& fallback) const {
  if (Attribute(name) == nullptr) return fallback;
  Sizes integers;
  for (const int64_t number : Attribute(name)->ints()) {
    integers.push_back(std::clamp(number, -kMaxElements, kMaxElements));
  }
  return integers;
}

Sizes Call::IntsOrInput(std::string_view name, size_t index) const {
  return Has(index) ? Constant(index).Integers() : Ints(name);
}

const Value& Call::Input(size_t index) const {
  if (!Has(index)) throw InputError("its input {} is missing", index + 1);
  return *inputs[index];
}

const Value& Call::Constant(size_t index) const {
  if (!Input(index).numbers) throw InputError("its input {} must be a constant, but depends on the images", index + 1);
  return Input(index);
}

const Value& Call::Live(size_t index) const {
  if (Input(index).numbers) throw InputError("its input {} must depend on the images, but is a constant", index + 1);
  return Input(index);
}

float Call::ScalarOr(size_t index, float fallback) const {
  if (!Has(index)) return fallback;
  const std::vector<float>& numbers = *Constant(index).numbers;
  if (numbers.size() != 1 || std::isnan(numbers[0])) throw InputError("its input {} must be one number", index + 1);
  return numbers[0];
}

const Value& Call::Image() const {
  Require(Live(0).rank() == 4, "its input must have 4 axes: batch, channels, height and width");
  return Live(0);
}

Value Call::Map(const Value& x, const v1::Node& graph_node) const {
  return {.shape = x.shape, .live = import.net.Append(graph_node, {x.live})};
}

// By the weight "layer1.0.conv1.weight", or by the node "/layer1/layer1.0/conv1/Conv".
std::string Call::LayerName(const std::string& fallback) const {
  constexpr std::string_view kSuffix = ".weight";
  std::vector<std::string> parts;
  if (const std::string& weight = node.input(1); weight.ends_with(kSuffix)) {
    parts = Split(weight.substr(0, weight.size() - kSuffix.size()), '/');
  } else {
    const std::vector<std::string> path = Split(node.name(), '/');
    for (size_t i = 0; i + 1 < path.size(); ++i) {
      if (!path[i].empty() && !path[i + 1].starts_with(path[i] + ".")) parts.push_back(path[i]);
    }
  }
  const std::string name = ValidUtf8(Join(parts, ".").substr(0, 200));
  return import.UniqueName(name.empty() ? fallback : name);
}

void Call::Keep(const std::string& name, const Value& constant, float factor) const {
  import.Spend(constant.shape);
  FloatTensor& tensor = import.weights[name] = {.shape = constant.shape, .values = *constant.numbers};
  for (float& number : tensor.values) number *= factor;
}

void Rules::Add(const std::string& type, const Rule& rule) {
  if (!rules_.emplace(type, rule).second) throw Error("ONNX's operator {} has two rules.", type);
}

void Rules::Add(const std::string& type, const std::function<Value(const Call&)>& with_one_output) {
  Add(type, [with_one_output](const Call& call) { return std::vector{with_one_output(call)}; });
}

const Rules::Rule* Rules::Find(const std::string& type) const {
  const auto found = rules_.find(type);
  return found == rules_.end() ? nullptr : &found->second;
}

}  // namespace ttq::onnx_import
