#include "formats/onnx/import.h"

#include <algorithm>
#include <queue>
#include <ranges>

#include "base/text.h"
#include "formats/onnx/call.h"
#include "formats/onnx/ends.h"
#include "formats/onnx/unfolding.h"
#include "graph/resample.h"

namespace ttq {
namespace onnx_import {
namespace {

constexpr int64_t kOldestOpset = 7;

bool IsStandard(const std::string& domain) { return domain.empty() || domain == "ai.onnx"; }

std::string NodeName(const onnx::NodeProto& node) {
  return Printable(
      ValidUtf8((node.name().empty() ? "the node that makes " + node.output(0) : node.name()).substr(0, 200)));
}

// ONNX asks for each node to come after those that it reads, but ONNX Runtime does not, and so editors forget it.
void SortNodes(onnx::GraphProto& graph) {
  std::map<std::string, int> makers;
  for (int i = 0; i < graph.node_size(); ++i) {
    for (const std::string& name : graph.node(i).output()) makers.emplace(name, i);
  }
  makers.erase("");
  std::vector<std::vector<int>> readers(graph.node_size());
  std::vector<int> awaited(graph.node_size());
  std::priority_queue<int, std::vector<int>, std::greater<>> ready;
  for (int i = 0; i < graph.node_size(); ++i) {
    for (const std::string& name : graph.node(i).input()) {
      if (!makers.contains(name)) continue;
      readers[makers.at(name)].push_back(i);
      ++awaited[i];
    }
    if (awaited[i] == 0) ready.push(i);
  }
  google::protobuf::RepeatedPtrField<onnx::NodeProto> sorted;
  while (!ready.empty()) {
    const int next = ready.top();
    ready.pop();
    sorted.Add()->Swap(graph.mutable_node(next));
    for (const int reader : readers[next]) {
      if (--awaited[reader] == 0) ready.push(reader);
    }
  }
  Require(sorted.size() == graph.node_size(), "its nodes depend on each other in a circle");
  graph.mutable_node()->Swap(&sorted);
}

// Its default changed with opset 13.
void SpellOutSoftmaxAxes(onnx::ModelProto& model) {
  const auto is_older = [](const onnx::OperatorSetIdProto& opset) {
    return IsStandard(opset.domain()) && opset.version() < 13;
  };
  if (std::ranges::none_of(model.opset_import(), is_older)) return;
  for (onnx::NodeProto& node : *model.mutable_graph()->mutable_node()) {
    if (node.op_type() != "Softmax" || node.attribute_size() > 0) continue;
    onnx::AttributeProto& axis = *node.add_attribute();
    axis.set_name("axis");
    axis.set_i(1);
  }
}

// All that stands in the way of an import: each thing once, with one node as an example.
class Obstacles {
 public:
  void Add(const std::string& sentence) { sentences_.push_back(sentence); }
  void AddOperator(const std::string& type, const onnx::NodeProto& node) {
    Note(operators_[Printable(ValidUtf8(type))], node);
  }
  void AddFault(const onnx::NodeProto& node, const std::string& fault) { Note(faults_[{node.op_type(), fault}], node); }

  void Throw() const {
    std::vector<std::string> sentences = sentences_;
    std::vector<std::string> operators;
    operators.reserve(operators_.size());
    for (const auto& [type, nodes] : operators_) operators.push_back(fmt::format("{} at {}", type, nodes.Text()));
    if (!operators.empty()) sentences.push_back("these operators are not supported: " + Join(operators, "; "));
    for (const auto& [kind, nodes] : faults_) {
      sentences.push_back(fmt::format("{} ({}): {}", nodes.Text(), kind.first, kind.second));
    }
    if (!sentences.empty()) throw InputError("{}", Join(sentences, ". Also, "));
  }

 private:
  struct Nodes {
    std::string first;
    int count = 0;

    std::string Text() const { return count == 1 ? first : fmt::format("{} and {} more", first, count - 1); }
  };

  static void Note(Nodes& nodes, const onnx::NodeProto& node) {
    if (nodes.count++ == 0) nodes.first = NodeName(node);
  }

  std::vector<std::string> sentences_;
  std::map<std::string, Nodes> operators_;
  std::map<std::pair<std::string, std::string>, Nodes> faults_;
};

// A file made ready to import, at any image size.
struct Source {
  Source(onnx::ModelProto file, int64_t file_bytes) : model(std::move(file)), budget((16 * file_bytes) + (1 << 20)) {
    AddShapeRules(constant_rules);
    live_rules = constant_rules;
    AddConstantRules(constant_rules);
    AddOperatorRules(live_rules);
    SortNodes(*model.mutable_graph());
    SpellOutSoftmaxAxes(model);
    logits = FindLogits(*model.mutable_graph());
    live_rules.JoinPatterns(*model.mutable_graph());
    ++readers[logits];
    for (const onnx::NodeProto& node : std::views::reverse(model.graph().node())) {
      if (std::ranges::none_of(node.output(), [&](const auto& name) { return readers.contains(name); })) continue;
      nodes.push_back(&node);
      for (const std::string& name : node.input()) {
        // What only looks at a shape sees nothing of a bias.
        if (!name.empty()) readers[name] += node.op_type() == "Shape" ? 0 : 1;
      }
    }
    std::ranges::reverse(nodes);
  }

  onnx::ModelProto model;
  int64_t budget;
  Rules constant_rules;
  Rules live_rules;
  std::string logits;
  // Those that the logits depend on.
  std::vector<const onnx::NodeProto*> nodes;
  std::map<std::string, int> readers;
};

bool HasFixedSize(const Source& source) {
  try {
    return FindEntry(source.model.graph(), 0).shape.size() > 2;
  } catch (const InputError&) {
    return false;
  }
}

class Importer {
 public:
  Importer(const Source& source, int64_t image_size)
      : source_(source),
        entry_(EntryOrGuess(image_size)),
        import_{.net = GraphBuilder(entry_.image), .batch = entry_.shape[0], .budget = source.budget} {}

  Pretrained Run() && {
    for (const onnx::OperatorSetIdProto& opset : source_.model.opset_import()) {
      if (!IsStandard(opset.domain()) || opset.version() >= kOldestOpset) continue;
      obstacles_.Add(
          fmt::format("its opset is {}, but must be {} or later. Export it again, or use onnx.version_converter",
                      opset.version(), kOldestOpset));
      guessed_.insert(entry_.name);
    }
    import_.resamples_embeddings = !HasFixedSize(source_);
    const Value images = import_.Whole(GraphBuilder::kInput);
    values_[entry_.name] =
        entry_.has_channels_last ? images.Transposed({0, 2, 3, 1}) : import_.Reshape(images, entry_.shape);
    if (!entry_.warning.empty()) import_.warnings.push_back(entry_.warning);
    for (const onnx::TensorProto& tensor : source_.model.graph().initializer()) {
      if (source_.readers.contains(tensor.name())) values_[tensor.name()] = import_.ReadTensor(tensor);
    }
    for (const onnx::NodeProto* node : source_.nodes) Take(*node);
    obstacles_.Throw();
    if (import_.resamples_embeddings) FitPositionEmbeddings(import_.net.graph(), {}, import_.weights);
    Pretrained network;
    *network.info.mutable_graph() = FinishGraph(import_, PlaceLogits(import_, Find(source_.logits)));
    network.tensors = std::move(import_.weights);
    network.warnings = std::move(import_.warnings);
    return network;
  }

 private:
  Entry EntryOrGuess(int64_t image_size) {
    const onnx::GraphProto& graph = source_.model.graph();
    try {
      return FindEntry(graph, image_size);
    } catch (const InputError& error) {
      obstacles_.Add(error.what());
    }
    for (const onnx::ValueInfoProto& input : graph.input()) guessed_.insert(input.name());
    return {.name = graph.input_size() > 0 ? graph.input(0).name() : "",
            .shape = {1, 3, 32, 32},
            .image = MakeShape(3, 32, 32)};
  }

  const Value& Find(const std::string& name) const {
    if (!values_.contains(name)) throw InputError("{} is used, but nothing that ttq supports makes it", name);
    return values_.at(name);
  }

  // After an obstacle the import goes on with guesses, only to find the others.
  void Take(const onnx::NodeProto& node) {
    const std::string type = IsStandard(node.domain()) ? node.op_type() : node.domain() + "." + node.op_type();
    const auto data_end = type == "CastLike" && node.input_size() > 1 ? node.input().begin() + 1 : node.input().end();
    const auto live = std::find_if(node.input().begin(), data_end, [this](const std::string& name) {
      return values_.contains(name) && !values_.at(name).numbers;
    });
    const Rules& rules = live == data_end ? source_.constant_rules : source_.live_rules;
    const bool is_guessed =
        std::ranges::any_of(node.input(), [this](const std::string& name) { return guessed_.contains(name); });
    if (is_guessed) guessed_.insert(node.output().begin(), node.output().end());
    try {
      if (rules.Has(type)) {
        Apply(rules, type, node);
        return;
      }
      if (!is_guessed || live != data_end || !source_.live_rules.Has(type)) obstacles_.AddOperator(type, node);
    } catch (const Unsupported& error) {
      obstacles_.AddFault(node, error.what());
    } catch (const InputError& error) {
      if (!is_guessed) obstacles_.AddFault(node, error.what());
    }
    guessed_.insert(node.output().begin(), node.output().end());
    if (live == data_end) return;
    // Past its softmax, an attention's result is more like its queries than like its scores.
    const Value& input = values_.at(*live);
    const Value& guess = input.scores && input.scores->has_softmax ? input.scores->query : input;
    for (const std::string& name : node.output()) values_.emplace(name, guess);
  }

  void Apply(const Rules& rules, const std::string& type, const onnx::NodeProto& node) {
    Call call{.import = import_, .node = node};
    for (const std::string& name : node.input()) call.inputs.push_back(name.empty() ? nullptr : &Find(name));
    std::vector<Value> outputs = rules.Apply(type, call);
    for (int i = 0; i < std::min<int64_t>(node.output_size(), std::ssize(outputs)); ++i) {
      const auto readers = source_.readers.find(node.output(i));
      if (readers == source_.readers.end()) continue;
      if (readers->second != 1) outputs[i].awaits_gain = outputs[i].awaits_bias = false;
      Require(values_.emplace(node.output(i), std::move(outputs[i])).second, "its output's name is taken");
    }
  }

  const Source& source_;
  Obstacles obstacles_;
  // The tensors that come after an obstacle.
  std::set<std::string> guessed_;
  Entry entry_;
  Import import_;
  std::map<std::string, Value> values_;
};

Pretrained ImportAt(const Source& source, int64_t image_size) {
  try {
    return Importer(source, image_size).Run();
  } catch (const InputError&) {
    if (image_size == 0 || !HasFixedSize(source)) throw;
  }
  // Exporters write a transformer's number of tokens into its reshapes, but the graph is free of that.
  Pretrained network = Importer(source, 0).Run();
  const v1::Shape own = network.info.graph().input();
  try {
    *network.info.mutable_graph() =
        ResizeInput(network.info.graph(), MakeShape(own.channels(), image_size, image_size));
    FitPositionEmbeddings(network.info.graph(), own, network.tensors);
    CheckWeightsFit(network.tensors, network.info.graph(), "it");
  } catch (const InputError& error) {
    throw InputError("it was made for {}x{} images, and cannot take the {} of data.image_size: {}", own.width(),
                     own.height(), image_size, error.what());
  }
  return network;
}

}  // namespace
}  // namespace onnx_import

Pretrained ImportOnnx(std::string_view bytes, const std::string& name, int64_t image_size) {
  onnx::ModelProto model = onnx_import::ParseModel(bytes, name);
  try {
    Pretrained network = onnx_import::ImportAt(onnx_import::Source(std::move(model), std::ssize(bytes)), image_size);
    network.name = name;
    for (std::string& warning : network.warnings) warning = fmt::format("{}: {}", name, warning);
    return network;
  } catch (const InputError& error) {
    const std::string_view cause = error.what();
    throw InputError("{} cannot be imported: {}{}", name, cause, cause.ends_with('.') ? "" : ".");
  }
}

}  // namespace ttq
