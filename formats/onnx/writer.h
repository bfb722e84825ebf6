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

enum class Axes : uint8_t {
  kChannelsFirst,  // [batch, channels, height, width]
  kChannelsLast,   // [batch, height, width, channels]
  kFlat,           // [batch, features]
};

// One of the graph's values in the file. It keeps its axes until an operator needs others.
struct Written {
  std::string name;
  Axes axes = Axes::kChannelsFirst;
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
  std::string ChannelsLast(const Written& value);
  // Flat or spatial, as it is if it can be.
  Written ChannelsSecond(const Written& value);

 private:
  std::string WriteTensor(const TensorSpec& spec, const ModelTensor& tensor);
  std::string Unique(const std::string& wish);
  std::string Constant(onnx::TensorProto::DataType type, std::string_view bytes, const Integers& shape,
                       const std::string& name);

  onnx::GraphProto& graph_;
  bool dense_;
  std::set<std::string> names_ = {"images", "logits"};
  // So that tied weights are written once.
  std::map<std::string, std::string> tensors_;
  size_t collisions_ = 0;
};

struct ExportCall {
  Writer& out;
  const v1::Node& node;
  std::vector<Written> inputs;
  std::vector<v1::Shape> shapes;
  // The node's own.
  std::span<const TensorSpec> specs;
  std::span<const ModelTensor> tensors;

  const Written& input() const { return inputs[0]; }

  // For a result that has the input's shape.
  Written LikeInput(std::string name) const { return {.name = std::move(name), .axes = input().axes}; }
  // Applies an ONNX operator that treats each number alike.
  Written Map(const std::string& type, const Attributes& attributes = {}) const;
  // Applies one to all inputs, which keep their axes if they all have the same.
  Written Combine(const std::string& type, const Attributes& attributes = {}) const;
  // `first`, followed by the node's tensors, which this writes.
  Names WithTensors(const std::string& first) const;
};

// CMake makes its table from the folders of ops/.
Written ExportNode(const ExportCall& call);

}  // namespace ttq::onnx_export
