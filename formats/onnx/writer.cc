#include "formats/onnx/writer.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/bytes.h"

namespace ttq::onnx_export {

std::string Writer::Unique(const std::string& wish) {
  std::string name = wish;
  while (!names_.insert(name).second) name = fmt::format("{}_{}", wish, names_.size() + ++collisions_);
  return name;
}

std::string Writer::Op(const std::string& type, const Names& inputs, const Attributes& attributes,
                       const std::string& name) {
  onnx::NodeProto& node = *graph_.add_node();
  node.set_op_type(type);
  node.mutable_input()->Assign(inputs.begin(), inputs.end());
  node.set_name(Unique(name.empty() ? fmt::format("{}_{}", type, graph_.node_size()) : name));
  node.add_output(node.name());
  for (const auto& [key, value] : attributes) {
    onnx::AttributeProto& attribute = *node.add_attribute();
    attribute.set_name(key);
    if (const auto* list = std::get_if<Integers>(&value)) {
      attribute.set_type(onnx::AttributeProto::INTS);
      attribute.mutable_ints()->Assign(list->begin(), list->end());
    } else if (const auto* real = std::get_if<float>(&value)) {
      attribute.set_type(onnx::AttributeProto::FLOAT);
      attribute.set_f(*real);
    } else {
      attribute.set_type(onnx::AttributeProto::INT);
      attribute.set_i(std::get<int64_t>(value));
    }
  }
  return node.name();
}

std::string Writer::Constant(onnx::TensorProto::DataType type, std::string_view bytes, const Integers& shape,
                             const std::string& name) {
  onnx::TensorProto& tensor = *graph_.add_initializer();
  tensor.set_name(Unique(name));
  tensor.set_data_type(type);
  tensor.mutable_dims()->Assign(shape.begin(), shape.end());
  tensor.set_raw_data(bytes.data(), bytes.size());
  return tensor.name();
}

std::string Writer::Floats(std::span<const float> numbers, const Integers& shape, const std::string& name) {
  return Constant(onnx::TensorProto::FLOAT, AsBytes(numbers), shape, name);
}

std::string Writer::List(const Integers& numbers) {
  return Constant(onnx::TensorProto::INT64, AsBytes(numbers), {std::ssize(numbers)}, "constant");
}

std::string Writer::PerChannel(std::span<const float> numbers, const Written& of, const std::string& name) {
  return Floats(numbers, of.is_flat ? Integers{std::ssize(numbers)} : Integers{std::ssize(numbers), 1, 1}, name);
}

std::string Writer::Tensor(const TensorSpec& spec, const ModelTensor& tensor) {
  if (dense_ || !tensor.IsQuantized()) return Floats(tensor.Dense(), spec.shape, spec.name);
  const int64_t tables = std::ssize(tensor.values) / tensor.levels;
  const Integers shape = tables == 1 ? spec.shape : Integers{tables, std::ssize(tensor.indices) / tables};
  const std::string bytes = Constant(onnx::TensorProto::UINT8, AsBytes(tensor.indices), shape, spec.name + ".indices");
  const std::string indices = Op("Cast", {bytes}, {{"to", int64_t{onnx::TensorProto::INT32}}});
  const std::string codebook = Floats(
      tensor.values, tables == 1 ? Integers{tensor.levels} : Integers{tables, tensor.levels}, spec.name + ".codebook");
  if (tables == 1) return Op("Gather", {codebook, indices}, {}, spec.name);
  return Op("Reshape", {Op("GatherElements", {codebook, indices}, {{"axis", int64_t{1}}}), List(spec.shape)}, {},
            spec.name);
}

std::string Writer::Flat(const Written& value) { return value.is_flat ? value.name : Op("Flatten", {value.name}); }

std::string Writer::Spatial(const Written& value) {
  return value.is_flat ? Op("Unsqueeze", {value.name, List({2, 3})}) : value.name;
}

Written ExportCall::Map(const std::string& type, const Attributes& attributes) const {
  return LikeInput(out.Op(type, {input().name}, attributes));
}

Written ExportCall::Combine(const std::string& type, const Attributes& attributes) const {
  const bool all_flat = std::ranges::all_of(inputs, &Written::is_flat);
  Names names;
  for (const Written& value : inputs) names.push_back(all_flat ? value.name : out.Spatial(value));
  return {.name = out.Op(type, names, attributes), .is_flat = all_flat};
}

Names ExportCall::WithTensors(const std::string& first) const {
  Names names = {first};
  for (size_t i = 0; i < specs.size(); ++i) names.push_back(out.Tensor(specs[i], tensors[i]));
  return names;
}

}  // namespace ttq::onnx_export
