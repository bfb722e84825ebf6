#include "formats/onnx/call.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"

namespace ttq::onnx_import {

onnx::ModelProto ParseModel(std::string_view bytes, const std::string& name) {
  onnx::ModelProto model;
  if (bytes.size() > INT32_MAX) throw InputError("{} is larger than the limit of 2 GB.", name);
  if (!model.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())) || !model.has_graph()) {
    throw InputError("{} is not an ONNX file, or is truncated.{}", name,
                     bytes.starts_with("PK") ? " It looks like torch.save's; write one with torch.onnx.export." : "");
  }
  return model;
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
  RequireSupport(!Input(index).scores, "a product of two activations is supported only as attention");
  RequireSupport(Input(index).live >= 0, "an expanded activation may only be multiplied by one of its size");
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
  return x.Of(import.net.Append(graph_node, {x.live}));
}

void Call::Keep(const std::string& name, const Value& constant, float factor) const {
  import.Spend(constant.shape);
  import.sources[name] = constant.name;
  FloatTensor& tensor = import.weights[name] = {.shape = constant.shape, .values = *constant.numbers};
  for (float& number : tensor.values) number *= factor;
}

}  // namespace ttq::onnx_import
