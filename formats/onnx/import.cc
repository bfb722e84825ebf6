#include "formats/onnx/import.h"

#include <algorithm>
#include <ranges>

#include "base/text.h"
#include "formats/onnx/call.h"
#include "formats/onnx/unfolding.h"

namespace ttq {
namespace onnx_import {
namespace {

using Rule = Rules::Rule;

constexpr int64_t kOldestOpset = 11;

bool IsStandard(const std::string& domain) { return domain.empty() || domain == "ai.onnx"; }

std::string NodeName(const onnx::NodeProto& node) {
  return Printable(
      ValidUtf8((node.name().empty() ? "the node that makes " + node.output(0) : node.name()).substr(0, 200)));
}

void CheckOpset(const onnx::ModelProto& model) {
  for (const onnx::OperatorSetIdProto& opset : model.opset_import()) {
    if (!IsStandard(opset.domain()) || opset.version() >= kOldestOpset) continue;
    throw InputError("its opset is {}, but must be {} or later. Export it again, or use onnx.version_converter",
                     opset.version(), kOldestOpset);
  }
}

// PyTorch writes softplus as Where(Greater(x, limit), x, Softplus(x)). This leaves Softplus(x, limit).
void JoinSoftplus(onnx::GraphProto& graph) {
  std::map<std::string, const onnx::NodeProto*> makers;
  for (onnx::NodeProto& node : *graph.mutable_node()) {
    const auto maker_of = [&](int input, std::string_view type, int inputs) -> const onnx::NodeProto* {
      const onnx::NodeProto* maker = makers[node.input(input)];
      const bool fits = maker != nullptr && maker->op_type() == type && maker->input_size() == inputs;
      return fits && maker->input(0) == node.input(1) ? maker : nullptr;
    };
    if (node.op_type() == "Where" && node.input_size() == 3 && maker_of(2, "Softplus", 1) != nullptr) {
      if (const onnx::NodeProto* greater = maker_of(0, "Greater", 2)) {
        *node.mutable_input() = greater->input();
        node.set_op_type("Softplus");
      }
    }
    if (node.output_size() == 1) makers[node.output(0)] = &node;
  }
}

// Older exporters list the weights among the inputs.
const onnx::ValueInfoProto& ImageInput(const onnx::GraphProto& graph) {
  std::set<std::string> weights;
  for (const onnx::TensorProto& tensor : graph.initializer()) weights.insert(tensor.name());
  const auto is_free = [&](const onnx::ValueInfoProto& input) { return !weights.contains(input.name()); };
  if (const int64_t count = std::ranges::count_if(graph.input(), is_free); count != 1) {
    throw InputError("it has {} inputs, but must have one, the images. Export it with its weights", count);
  }
  return *std::ranges::find_if(graph.input(), is_free);
}

// Batch, channels, height and width, with a choice for those that the file leaves open.
Sizes InputSizes(const onnx::ValueInfoProto& input, int64_t image_size) {
  // With a batch of 2, an operator that mixes examples shows.
  Sizes sizes = {2, 3, 0, 0};
  const onnx::TensorShapeProto& shape = input.type().tensor_type().shape();
  Require(shape.dim_size() == 4, "its input must have 4 axes: batch, channels, height and width");
  for (int axis = 0; axis < 4; ++axis) {
    if (shape.dim(axis).dim_value() > 0) sizes[axis] = shape.dim(axis).dim_value();
  }
  if (sizes[1] != 1 && sizes[1] != 3) {
    throw InputError("its input is {}, but must be [batch, 1 or 3 channels, height, width]", ShapeText(sizes));
  }
  if (image_size > 0) sizes[2] = sizes[3] = image_size;
  Require(CountElements(sizes) > 0, "it leaves its height or width open. Give them as data.image_size");
  return sizes;
}

class Importer {
 public:
  Importer(const onnx::GraphProto& graph, const Sizes& input, int64_t file_bytes)
      : graph_(graph),
        import_{.net = GraphBuilder(MakeShape(input[1], input[2], input[3])),
                .batch = input[0],
                .budget = (16 * file_bytes) + (1 << 20)} {
    AddShapeRules(constant_rules_);
    live_rules_ = constant_rules_;
    AddConstantRules(constant_rules_);
    AddOperatorRules(live_rules_);
    values_[ImageInput(graph).name()] = {.shape = input, .live = GraphBuilder::kInput};
  }

  Pretrained Run() {
    const std::string output = ChooseNodes();
    const std::vector<const Rule*> rules = FindRules();
    for (const onnx::TensorProto& tensor : graph_.initializer()) {
      if (readers_.contains(tensor.name())) values_[tensor.name()] = import_.ReadTensor(tensor);
    }
    for (size_t i = 0; i < nodes_.size(); ++i) {
      try {
        Apply(*rules[i], *nodes_[i]);
      } catch (const InputError& error) {
        throw InputError("{} ({}): {}", NodeName(*nodes_[i]), nodes_[i]->op_type(), error.what());
      }
    }
    const Value& logits = Find(output);
    if (logits.numbers || logits.rank() < 2 || CountElements(logits.shape) != logits.shape[0] * logits.shape[1]) {
      throw InputError("its output is {}, but must be [batch, classes], made from the images", ShapeText(logits.shape));
    }
    Pretrained network;
    *network.info.mutable_graph() = FinishGraph(import_, logits.live);
    network.tensors = std::move(import_.weights);
    return network;
  }

 private:
  // Keeps the nodes that the logits depend on, and returns their name. Training needs them without a final softmax or
  // sigmoid.
  std::string ChooseNodes() {
    Require(graph_.output_size() > 0, "it has no output");
    std::string output = graph_.output(0).name();
    ++readers_[output];
    for (const onnx::NodeProto& node : std::views::reverse(graph_.node())) {
      if (std::ranges::none_of(node.output(), [&](const auto& name) { return readers_.contains(name); })) continue;
      const std::string& type = node.op_type();
      if (nodes_.empty() && node.input_size() == 1 &&
          (type.ends_with("Softmax") || type == "Sigmoid" || type == "Identity")) {
        output = node.input(0);
        readers_ = {{output, 1}};
        continue;
      }
      nodes_.push_back(&node);
      for (const std::string& name : node.input()) {
        if (!name.empty()) ++readers_[name];
      }
    }
    std::ranges::reverse(nodes_);
    return output;
  }

  // One for each node.
  std::vector<const Rule*> FindRules() const {
    std::set<std::string> live = {values_.begin()->first};
    std::map<std::string, std::vector<std::string>> unsupported;
    std::vector<const Rule*> found;
    for (const onnx::NodeProto* node : nodes_) {
      const std::string type = IsStandard(node->domain()) ? node->op_type() : node->domain() + "." + node->op_type();
      const auto data_end =
          type == "CastLike" && node->input_size() > 1 ? node->input().begin() + 1 : node->input().end();
      const bool is_live =
          std::any_of(node->input().begin(), data_end, [&](const auto& name) { return live.contains(name); });
      if (is_live && type != "Shape") live.insert(node->output().begin(), node->output().end());
      if (const Rule* rule = (is_live ? live_rules_ : constant_rules_).Find(type)) {
        found.push_back(rule);
      } else {
        unsupported[Printable(ValidUtf8(type))].push_back(NodeName(*node));
      }
    }
    if (unsupported.empty()) return found;
    std::vector<std::string> parts;
    parts.reserve(unsupported.size());
    for (const auto& [type, names] : unsupported) parts.push_back(fmt::format("{} at {}", type, Join(names, ", ")));
    throw InputError("these operators are not supported: {}", Join(parts, "; "));
  }

  const Value& Find(const std::string& name) const {
    if (!values_.contains(name)) throw InputError("{} is used, but nothing that ttq supports makes it before", name);
    return values_.at(name);
  }

  void Apply(const Rule& rule, const onnx::NodeProto& node) {
    Call call{.import = import_, .node = node};
    for (const std::string& name : node.input()) call.inputs.push_back(name.empty() ? nullptr : &Find(name));
    std::vector<Value> outputs = rule(call);
    for (int i = 0; i < std::min<int64_t>(node.output_size(), std::ssize(outputs)); ++i) {
      if (readers_[node.output(i)] != 1) outputs[i].awaits_bias = false;
      Require(values_.emplace(node.output(i), std::move(outputs[i])).second, "its output's name is taken");
    }
  }

  const onnx::GraphProto& graph_;
  Import import_;
  Rules constant_rules_;
  Rules live_rules_;
  std::vector<const onnx::NodeProto*> nodes_;
  std::map<std::string, int> readers_;
  std::map<std::string, Value> values_;
};

}  // namespace
}  // namespace onnx_import

Pretrained ImportOnnx(std::string_view bytes, const std::string& name, int64_t image_size) {
  onnx::ModelProto model = onnx_import::ParseModel(bytes, name);
  try {
    onnx_import::CheckOpset(model);
    onnx_import::JoinSoftplus(*model.mutable_graph());
    const onnx_import::Sizes input = onnx_import::InputSizes(onnx_import::ImageInput(model.graph()), image_size);
    Pretrained network = onnx_import::Importer(model.graph(), input, std::ssize(bytes)).Run();
    network.name = name;
    return network;
  } catch (const InputError& error) {
    const std::string_view cause = error.what();
    throw InputError("{} cannot be imported: {}{}", name, cause, cause.ends_with('.') ? "" : ".");
  }
}

}  // namespace ttq
