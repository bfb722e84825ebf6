#include "formats/onnx/export.h"

#include <fmt/format.h>
#include <onnx/onnx_pb.h>

#include <cmath>
#include <limits>
#include <numbers>
#include <set>
#include <variant>

#include "base/bytes.h"
#include "base/error.h"
#include "formats/exported.h"
#include "graph/graph.h"

namespace ttq {
namespace {

using Integers = std::vector<int64_t>;
using Names = std::vector<std::string>;
using Attributes = std::map<std::string, std::variant<int64_t, float, Integers>>;

constexpr int kOpset = 17;
constexpr int kIrVersion = 8;

Attributes WindowAttributes(const v1::Window& height, const v1::Window& width) {
  return {{"kernel_shape", Integers{height.size(), width.size()}},
          {"strides", Integers{height.stride(), width.stride()}},
          {"dilations", Integers{height.dilation(), width.dilation()}},
          {"pads", Integers{height.padding().before(), width.padding().before(), height.padding().after(),
                            width.padding().after()}}};
}

void Describe(onnx::ValueInfoProto& value, const std::string& name, const Integers& sizes) {
  value.set_name(name);
  onnx::TypeProto::Tensor& type = *value.mutable_type()->mutable_tensor_type();
  type.set_elem_type(onnx::TensorProto::FLOAT);
  type.mutable_shape()->add_dim()->set_dim_param("batch");
  for (const int64_t size : sizes) type.mutable_shape()->add_dim()->set_dim_value(size);
}

class Exporter {
 public:
  Exporter(const Model& model, bool dense, onnx::GraphProto& graph)
      : model_(model),
        dense_(dense),
        graph_(graph),
        specs_(ListTensors(model.info.graph())),
        shapes_(InferShapes(model.info.graph())) {}

  void Run() {
    const v1::Shape& input = shapes_[0];
    Describe(*graph_.add_input(), "images", {input.channels(), input.height(), input.width()});
    values_.push_back({.name = "images"});
    for (const v1::Node& node : model_.info.graph().nodes()) values_.push_back(Convert(node));
    Op("Identity", {Flat(values_.back())});
    graph_.mutable_node()->rbegin()->set_output(0, "logits");
    Describe(*graph_.add_output(), "logits", {CountElements(shapes_.back())});
  }

 private:
  // After a linear layer, a value stays [batch, features] for as long as it can.
  struct Value {
    std::string name;
    bool is_flat = false;
  };

  std::string Unique(const std::string& wish) {
    std::string name = wish;
    while (!names_.insert(name).second) name = fmt::format("{}_{}", wish, names_.size() + ++collisions_);
    return name;
  }

  std::string Op(const std::string& type, const Names& inputs, const Attributes& attributes = {},
                 const std::string& name = "") {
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

  std::string Constant(onnx::TensorProto::DataType type, std::string_view bytes, const Integers& shape,
                       const std::string& name = "constant") {
    onnx::TensorProto& tensor = *graph_.add_initializer();
    tensor.set_name(Unique(name));
    tensor.set_data_type(type);
    tensor.mutable_dims()->Assign(shape.begin(), shape.end());
    tensor.set_raw_data(bytes.data(), bytes.size());
    return tensor.name();
  }
  std::string Floats(std::span<const float> numbers, const Integers& shape, const std::string& name = "constant") {
    return Constant(onnx::TensorProto::FLOAT, AsBytes(numbers), shape, name);
  }
  std::string Scalar(float number) { return Floats({&number, 1}, {}); }
  std::string List(const Integers& numbers) {
    return Constant(onnx::TensorProto::INT64, AsBytes(numbers), {std::ssize(numbers)});
  }
  std::string PerChannel(std::span<const float> numbers, const Value& of, const std::string& name = "constant") {
    return Floats(numbers, of.is_flat ? Integers{std::ssize(numbers)} : Integers{std::ssize(numbers), 1, 1}, name);
  }

  std::string NextTensor() {
    const TensorSpec& spec = specs_[next_tensor_];
    const ModelTensor& tensor = model_.tensors[next_tensor_++];
    if (dense_ || !tensor.IsQuantized()) return Floats(tensor.Dense(), spec.shape, spec.name);
    const int64_t tables = std::ssize(tensor.values) / tensor.levels;
    const Integers shape = tables == 1 ? spec.shape : Integers{tables, std::ssize(tensor.indices) / tables};
    const std::string bytes =
        Constant(onnx::TensorProto::UINT8, AsBytes(tensor.indices), shape, spec.name + ".indices");
    const std::string indices = Op("Cast", {bytes}, {{"to", int64_t{onnx::TensorProto::INT32}}});
    const std::string codebook =
        Floats(tensor.values, tables == 1 ? Integers{tensor.levels} : Integers{tables, tensor.levels},
               spec.name + ".codebook");
    if (tables == 1) return Op("Gather", {codebook, indices}, {}, spec.name);
    return Op("Reshape", {Op("GatherElements", {codebook, indices}, {{"axis", int64_t{1}}}), List(spec.shape)}, {},
              spec.name);
  }

  std::string Flat(const Value& value) { return value.is_flat ? value.name : Op("Flatten", {value.name}); }
  std::string Spatial(const Value& value) {
    return value.is_flat ? Op("Unsqueeze", {value.name, List({2, 3})}) : value.name;
  }

  std::string Weighted(const std::string& type, const v1::Node& node, const std::string& input, bool has_bias,
                       const Attributes& attributes) {
    Names inputs = {input, NextTensor()};
    if (has_bias) inputs.push_back(NextTensor());
    return Op(type, inputs, attributes, node.name());
  }

  std::string BatchNorm(const v1::Node& node, const std::string& x) {
    const int64_t channels = shapes_[node.inputs(0)].channels();
    Names inputs = {x, NextTensor(), NextTensor()};
    inputs.push_back(Floats(std::vector<float>(channels, 0), {channels}, node.name() + ".running_mean"));
    inputs.push_back(Floats(std::vector<float>(channels, NeutralVariance(node.batch_norm())), {channels},
                            node.name() + ".running_var"));
    return Op("BatchNormalization", inputs, {{"epsilon", static_cast<float>(node.batch_norm().epsilon())}},
              node.name());
  }

  std::string Pad(const std::string& x, const v1::Margin& channels, const v1::Margin& height, const v1::Margin& width,
                  float value) {
    return Op("Pad", {x,
                      List({0, channels.before(), height.before(), width.before(), 0, channels.after(), height.after(),
                            width.after()}),
                      Scalar(value)});
  }

  std::string MaxPool(const v1::Pool& pool, std::string x) {
    const auto is_wide = [](const v1::Window& window) {
      return std::max(window.padding().before(), window.padding().after()) >= window.size();
    };
    Attributes attributes = WindowAttributes(pool.height(), pool.width());
    // ONNX Runtime refuses such padding, which dilation allows.
    if (is_wide(pool.height()) || is_wide(pool.width())) {
      x = Pad(x, {}, pool.height().padding(), pool.width().padding(), std::numeric_limits<float>::lowest());
      attributes.erase("pads");
    }
    return Op("MaxPool", {x}, attributes);
  }

  std::string Slice(const v1::Slice& slice, const std::string& x) {
    Integers starts;
    Integers ends;
    Integers axes;
    Integers steps;
    for (const auto& [axis, range] : {std::pair(1, &slice.channels()), {2, &slice.height()}, {3, &slice.width()}}) {
      if (range->step() == 0) continue;
      starts.push_back(range->start());
      ends.push_back(range->end());
      axes.push_back(axis);
      steps.push_back(range->step());
    }
    return axes.empty() ? x : Op("Slice", {x, List(starts), List(ends), List(axes), List(steps)});
  }

  std::string Activation(const v1::Activation& activation, const std::string& x) {
    const auto gate = [&](const std::string& by) {
      return Op("Mul", {Op("Mul", {x, Op("Add", {by, Scalar(1)})}), Scalar(0.5F)});
    };
    switch (activation.function()) {
      case v1::FUNCTION_SIGMOID: return Op("Sigmoid", {x});
      case v1::FUNCTION_TANH: return Op("Tanh", {x});
      case v1::FUNCTION_HARD_SWISH: return Op("HardSwish", {x});
      case v1::FUNCTION_LEAKY_RELU: return Op("LeakyRelu", {x}, {{"alpha", activation.alpha()}});
      case v1::FUNCTION_ELU: return Op("Elu", {x}, {{"alpha", activation.alpha()}});
      case v1::FUNCTION_SOFTPLUS: return Op("Softplus", {x});
      case v1::FUNCTION_GELU: return gate(Op("Erf", {Op("Div", {x, Scalar(std::numbers::sqrt2_v<float>)})}));
      case v1::FUNCTION_GELU_TANH: {
        const std::string cubic = Op("Add", {x, Op("Mul", {Op("Mul", {Op("Mul", {x, x}), x}), Scalar(0.044715F)})});
        return gate(Op("Tanh", {Op("Mul", {cubic, Scalar(std::sqrt(2 / std::numbers::pi_v<float>))})}));
      }
      default: return Op("Erf", {x});
    }
  }

  Value Combine(const std::string& type, const v1::Node& node, const Attributes& attributes = {}) {
    const bool all_flat = std::ranges::all_of(node.inputs(), [this](int input) { return values_[input].is_flat; });
    Names inputs;
    for (const int input : node.inputs()) inputs.push_back(all_flat ? values_[input].name : Spatial(values_[input]));
    return {.name = Op(type, inputs, attributes), .is_flat = all_flat};
  }

  std::string Transpose(const v1::Transpose& transpose, const std::string& x) {
    Integers sizes = {0};
    Integers order = {0};
    sizes.insert(sizes.end(), transpose.sizes().begin(), transpose.sizes().end());
    for (const int64_t axis : transpose.order()) order.push_back(axis + 1);
    return Op("Flatten", {Op("Transpose", {Op("Reshape", {x, List(sizes)})}, {{"perm", order}})});
  }

  Value Convert(const v1::Node& node) {
    const Value x = values_[node.inputs(0)];
    const auto same_shape = [&x](std::string name) { return Value{.name = std::move(name), .is_flat = x.is_flat}; };
    switch (node.op_case()) {
      case v1::Node::kConv: {
        Attributes attributes = WindowAttributes(node.conv().height(), node.conv().width());
        attributes["group"] = node.conv().groups();
        return {.name = Weighted("Conv", node, Spatial(x), node.conv().bias(), attributes)};
      }
      case v1::Node::kLinear:
        return {.name = Weighted("Gemm", node, Flat(x), node.linear().bias(), {{"transB", int64_t{1}}}),
                .is_flat = true};
      case v1::Node::kBatchNorm: return same_shape(BatchNorm(node, x.name));
      case v1::Node::kRelu: return same_shape(Op("Relu", {x.name}));
      case v1::Node::kClip:
        return same_shape(Op("Clip", {x.name, Scalar(node.clip().low()), Scalar(node.clip().high())}));
      case v1::Node::kActivation: return same_shape(Activation(node.activation(), x.name));
      case v1::Node::kPrelu:
        return same_shape(
            Op("PRelu", {x.name, PerChannel(model_.tensors[next_tensor_++].Dense(), x, node.name() + ".weight")}));
      case v1::Node::kAffine: {
        const std::string scaled = Op("Mul", {x.name, PerChannel(AsSpan(node.affine().scale()), x)});
        return same_shape(Op("Add", {scaled, PerChannel(AsSpan(node.affine().shift()), x)}));
      }
      case v1::Node::kAdd: return Combine("Add", node);
      case v1::Node::kMul: return Combine("Mul", node);
      case v1::Node::kConcat: return Combine("Concat", node, {{"axis", int64_t{1}}});
      case v1::Node::kPad:
        return {.name = Pad(Spatial(x), node.pad().channels(), node.pad().height(), node.pad().width(), 0)};
      case v1::Node::kSlice: return {.name = Slice(node.slice(), Spatial(x))};
      case v1::Node::kGlobalAveragePool: return {.name = Op("GlobalAveragePool", {Spatial(x)})};
      case v1::Node::kMaxPool: return {.name = MaxPool(node.max_pool(), Spatial(x))};
      case v1::Node::kAveragePool: {
        Attributes attributes = WindowAttributes(node.average_pool().height(), node.average_pool().width());
        attributes.erase("dilations");
        return {.name = Op("AveragePool", {Spatial(x)}, attributes)};
      }
      case v1::Node::kReshape: {
        const v1::Shape& shape = node.reshape().shape();
        return {.name = Op("Reshape", {x.name, List({0, shape.channels(), shape.height(), shape.width()})})};
      }
      case v1::Node::kTranspose: return {.name = Transpose(node.transpose(), x.name), .is_flat = true};
      case v1::Node::OP_NOT_SET: break;
    }
    throw Error("The node {} has no operator.", node.name());
  }

  const Model& model_;
  bool dense_;
  onnx::GraphProto& graph_;
  std::vector<TensorSpec> specs_;
  std::vector<v1::Shape> shapes_;
  std::vector<Value> values_;
  std::set<std::string> names_ = {"images", "logits"};
  size_t collisions_ = 0;
  size_t next_tensor_ = 0;
};

}  // namespace

std::string ExportOnnx(const Model& model, bool dense) {
  onnx::ModelProto file;
  file.set_ir_version(kIrVersion);
  file.add_opset_import()->set_version(kOpset);
  file.set_producer_name("ttq");
  file.mutable_graph()->set_name(model.info.spec().name().empty() ? "model" : model.info.spec().name());
  Exporter(model, dense, *file.mutable_graph()).Run();
  for (const auto& [key, value] : ExportedFacts(model.info)) {
    onnx::StringStringEntryProto& entry = *file.add_metadata_props();
    entry.set_key(key);
    entry.set_value(value);
  }
  if (file.ByteSizeLong() > INT32_MAX) {
    throw InputError("The ONNX file would be larger than 2 GiB, which the format does not allow.");
  }
  return file.SerializeAsString();
}

}  // namespace ttq
