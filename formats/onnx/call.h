#pragma once

#include <onnx/onnx_pb.h>

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "base/error.h"
#include "graph/builder.h"
#include "graph/require.h"
#include "graph/state_dict.h"

// What the rules for ONNX's operators work with. All of it throws InputError.
namespace ttq::onnx_import {

using Sizes = std::vector<int64_t>;

onnx::ModelProto ParseModel(std::string_view bytes, const std::string& name);

// A tensor of the ONNX graph: a constant, or live, which is to say that it depends on the images.
struct Value {
  // As ONNX sees it. The graph's value has a live one's numbers in the same order, but maybe in another shape.
  Sizes shape;
  std::shared_ptr<const std::vector<float>> numbers;
  bool integer = false;
  int live = -1;
  // It comes straight from a layer without a bias, and has one reader.
  bool awaits_bias = false;

  int64_t rank() const { return std::ssize(shape); }
  Sizes Integers() const;
  // A negative one counts from the end.
  int64_t Axis(int64_t axis) const;
  Value WithShape(Sizes sizes) const;
};

// The network so far.
struct Import {
  GraphBuilder net;
  int64_t batch;
  // The numbers that may still be made. A small file must not fill all memory.
  int64_t budget;
  StateDict weights;
  std::set<std::string> names;

  // Returns the number of elements.
  int64_t Spend(const Sizes& shape);
  Value ReadTensor(const onnx::TensorProto& tensor);
  Value MakeConstant(Sizes shape, std::vector<float> numbers, bool integer);
  // A graph value whose channels, height and width are the live value's axes 1, 2 and the rest.
  int Place(const Value& value);
  // The live value that the node makes of placed inputs, with so many axes.
  Value Append(const v1::Node& node, const std::vector<int>& inputs, int64_t rank, const std::string& name = "");
  std::string UniqueName(const std::string& wanted);
};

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
  // Makes a constant one of the network's tensors.
  void Keep(const std::string& name, const Value& constant, float factor = 1) const;
};

// What each of ONNX's operators becomes.
class Rules {
 public:
  // Returns the node's outputs.
  using Rule = std::function<std::vector<Value>(const Call&)>;

  // These throw Error if the operator has a rule already.
  void Add(const std::string& type, const Rule& rule);
  void Add(const std::string& type, const std::function<Value(const Call&)>& with_one_output);
  // Null if there is none.
  const Rule* Find(const std::string& type) const;

 private:
  std::map<std::string, Rule> rules_;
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

}  // namespace ttq::onnx_import
