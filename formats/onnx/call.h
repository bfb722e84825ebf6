#pragma once

#include <functional>

#include "formats/onnx/value.h"

// What the rules for ONNX's operators work with. All of it throws InputError.
namespace ttq::onnx_import {

onnx::ModelProto ParseModel(std::string_view bytes, const std::string& name);

// One node with its inputs. An optional input that is left out is null.
struct Call {
  Import& import;
  const onnx::NodeProto& node;
  std::vector<const Value*> inputs;

  const onnx::AttributeProto* Attribute(std::string_view name) const;
  int64_t Int(std::string_view name, int64_t fallback) const;
  float Float(std::string_view name, float fallback) const;
  std::string Text(std::string_view name, const std::string& fallback) const;
  Sizes Ints(std::string_view name, const Sizes& fallback = {}) const;
  // Later opsets turned many attributes into inputs. This reads either.
  Sizes IntsOrInput(std::string_view name, size_t index) const;

  bool Has(size_t index) const { return index < inputs.size() && inputs[index] != nullptr; }
  const Value& Input(size_t index) const;
  const Value& Constant(size_t index) const;
  const Value& Live(size_t index) const;
  float ScalarOr(size_t index, float fallback) const;
  // The first input, which must be live and have four axes.
  const Value& Image() const;

  // Applies a node that treats each number alike, so that the shape of the graph's value does not matter.
  Value Map(const Value& x, const v1::Node& graph_node) const;
  // A new name for a node with tensors: the module's in PyTorch, where the file still tells it.
  std::string LayerName(const std::string& fallback) const;
  // The same for a node that is named as its one tensor is. `usual` is what timm would call that.
  std::string TensorName(const Value& constant, const std::string& usual) const;
  // Makes a constant one of the network's tensors.
  void Keep(const std::string& name, const Value& constant, float factor = 1) const;
  // Makes it the tensor that the maker of `x` awaits. The constant's name may correct the node's.
  void KeepFor(const Value& x, const std::string& suffix, const Value& constant) const;
};

// Finds the nodes that made the tensors so far, looking through casts.
class Makers {
 public:
  void Add(const onnx::NodeProto& node);
  // Null unless a node of this type with at least so many inputs made the tensor.
  const onnx::NodeProto* Of(const std::string& tensor, std::string_view type, int inputs) const;
  bool AreSame(const std::string& left, const std::string& right) const { return Uncast(left) == Uncast(right); }

 private:
  const std::string& Uncast(const std::string& tensor) const;

  std::map<std::string, const onnx::NodeProto*> makers_;
  std::map<std::string, std::string> uncast_;
};

// What each of ONNX's operators becomes.
class Rules {
 public:
  // Returns the node's outputs.
  using Rule = std::function<std::vector<Value>(const Call&)>;
  // Returns nothing for a node that is not its case. No two cases may take the same node.
  using Case = std::function<std::optional<Value>(const Call&)>;
  // May rewrite a node so that it stands for itself and some before it, which are dropped if nothing else reads them.
  using Pattern = std::function<void(onnx::NodeProto&, const Makers&)>;

  // These throw Error if the operator has a rule already.
  void Add(const std::string& type, const Rule& rule);
  void Add(const std::string& type, const std::function<Value(const Call&)>& with_one_output);
  // Cases are tried before the operator's rule.
  void AddCase(const std::string& type, const Case& rule) { cases_[type].push_back(rule); }
  void AddPattern(const Pattern& pattern) { patterns_.push_back(pattern); }

  bool Has(const std::string& type) const { return rules_.contains(type); }
  std::vector<Value> Apply(const std::string& type, const Call& call) const;
  void JoinPatterns(onnx::GraphProto& graph) const;

 private:
  std::map<std::string, Rule> rules_;
  std::map<std::string, std::vector<Case>> cases_;
  std::vector<Pattern> patterns_;
};

// For nodes whose inputs are all constants.
void AddConstantRules(Rules& rules);
// For either kind: those that only look at a shape, or change it.
void AddShapeRules(Rules& rules);
// For nodes with a live input. CMake makes its table from the folders of ops/.
void AddOperatorRules(Rules& rules);

// The indices that a Slice node keeps along an axis.
struct Steps {
  int64_t start;
  int64_t step;
  int64_t count;
};
std::vector<Steps> SliceSteps(const Call& call);
// The axis that a Split node cuts, and the indices of each output.
std::pair<int64_t, std::vector<Steps>> SplitSteps(const Call& call);
// A Transpose node's order of axes, checked.
Sizes TransposeOrder(const Call& call);
Value TransposeConstant(Import& import, const Value& value, const Sizes& order);
Value ExpandConstant(Import& import, const Value& value, const Sizes& wanted);

}  // namespace ttq::onnx_import
