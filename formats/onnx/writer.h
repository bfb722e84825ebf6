#pragma once

#include <onnx/onnx_pb.h>

#include <map>
#include <set>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "formats/ttq/model_file.h"
#include "graph/graph.h"

// What an operator's export works with. Files are of opset 17.
namespace ttq::onnx_export {

using Integers = std::vector<int64_t>;
using Names = std::vector<std::string>;
using Attributes = std::map<std::string, std::variant<int64_t, float, Integers>>;

// One of the graph's values in the file: [batch, channels, height, width], or flat, [batch, features]. After a linear
// layer, a value stays flat for as long as it can.
struct Written {
  std::string name;
  bool is_flat = false;
};

// Adds to an ONNX graph. Each method returns the name of the tensor that it made, which is like `name` but unique.
class Writer {
 public:
  // With `dense`, quantized weights are written as floats.
  Writer(onnx::GraphProto& graph, bool dense) : graph_(graph), dense_(dense) {}

  std::string Op(const std::string& type, const Names& inputs, const Attributes& attributes = {},
                 const std::string& name = "");

  std::string Floats(std::span<const float> numbers, const Integers& shape, const std::string& name = "constant");
  std::string Scalar(float number) { return Floats({&number, 1}, {}); }
  std::string List(const Integers& numbers);
  // In the shape that lets them meet the value's channels.
  std::string PerChannel(std::span<const float> numbers, const Written& of, const std::string& name = "constant");
  std::string Tensor(const TensorSpec& spec, const ModelTensor& tensor);

  std::string Flat(const Written& value);
  std::string Spatial(const Written& value);

 private:
  std::string Unique(const std::string& wish);
  std::string Constant(onnx::TensorProto::DataType type, std::string_view bytes, const Integers& shape,
                       const std::string& name);

  onnx::GraphProto& graph_;
  bool dense_;
  std::set<std::string> names_ = {"images", "logits"};
  size_t collisions_ = 0;
};

struct ExportCall {
  Writer& out;
  const v1::Node& node;
  std::vector<Written> inputs;
  // The node's own.
  std::span<const TensorSpec> specs;
  std::span<const ModelTensor> tensors;

  const Written& input() const { return inputs[0]; }

  // For a result that has the input's shape.
  Written LikeInput(std::string name) const { return {.name = std::move(name), .is_flat = input().is_flat}; }
  // Applies an ONNX operator that treats each number alike.
  Written Map(const std::string& type, const Attributes& attributes = {}) const;
  // Applies one to all inputs, which stay flat if they all are.
  Written Combine(const std::string& type, const Attributes& attributes = {}) const;
  // `first`, followed by the node's tensors, which this writes.
  Names WithTensors(const std::string& first) const;
};

// CMake makes its table from the folders of ops/.
Written ExportNode(const ExportCall& call);

}  // namespace ttq::onnx_export
