#pragma once

#include <onnx/onnx_pb.h>

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "formats/onnx/view.h"
#include "graph/builder.h"
#include "graph/require.h"
#include "graph/state_dict.h"

// The tensors of an ONNX graph, and the network that they are turned into. All of it throws InputError.
namespace ttq::onnx_import {

// A valid file asks for something that ttq lacks. Unlike other faults, this one is told even if the node's inputs are
// only guessed, so it must not depend on their shapes.
class Unsupported : public InputError {
 public:
  using InputError::InputError;
};

inline void RequireSupport(bool condition, std::string_view problem) {
  if (!condition) throw Unsupported("{}", problem);
}

struct Scores;

// A constant, or a live tensor, which is to say that it depends on the images.
struct Value {
  Sizes shape;

  std::shared_ptr<const std::vector<float>> numbers;
  bool integer = false;
  // The initializer that a constant comes from.
  std::string name;

  // The graph's value that has a live one's numbers.
  int live = -1;
  View view;
  // It has one reader, and comes straight from a node that could have this tensor, but has none yet.
  bool awaits_gain = false;
  bool awaits_bias = false;

  // In place of `live`, between the two products of an attention.
  std::shared_ptr<const Scores> scores;
  // In place of `live`, after an Expand.
  std::shared_ptr<const Value> unexpanded;

  int64_t rank() const { return std::ssize(shape); }
  Sizes Integers() const;
  // A negative one counts from the end.
  int64_t Axis(int64_t axis) const;
  // Empty unless it is a constant whose numbers are all the same.
  std::optional<float> Uniform() const;
  // The same view of another value, whose shape is that of `live`.
  Value Of(int other) const { return {.shape = shape, .live = other, .view = view}; }
  // Those of all other axes, less the batch.
  Parts PartsBesides(const std::set<int64_t>& axes) const;
  // Of a live value.
  Value Transposed(const Sizes& order) const;
};

// query . key * scale, which becomes a node only once it has met the values.
struct Scores {
  Value query;
  Value key;
  float scale = 1;
  bool has_softmax = false;
};

// The network so far.
struct Import {
  GraphBuilder net;
  int64_t batch;
  // The numbers that may still be made. A small file must not fill all memory.
  int64_t budget;
  StateDict weights;
  // For each of those, the initializer that it comes from.
  std::map<std::string, std::string> sources;
  std::set<std::string> names;
  // Those that no tensor's name has confirmed.
  std::set<std::string> guessed_names;
  std::vector<std::string> warnings;
  // The file leaves the images' size open, so its position embedding may be for another.
  bool resamples_embeddings = false;

  // Returns the number of elements.
  int64_t Spend(const Sizes& shape);
  Value ReadTensor(const onnx::TensorProto& tensor);
  Value MakeConstant(Sizes shape, std::vector<float> numbers, bool integer);
  std::string UniqueName(const std::string& wanted);
  // Null for the input. Adding a node may move it.
  const v1::Node* MakerOf(int value) const { return value > 0 ? &net.graph().nodes(value - 1) : nullptr; }

  // The rest add the nodes that move numbers, and only where a view cannot do without.

  // As [batch, channels, height, width].
  Value Whole(int live) const;
  Value Reshape(const Value& x, const Sizes& sizes);
  // The same tensor, as a view of a value whose channels, height and width are these of its parts.
  Value Arrange(const Value& x, const Parts& channels, const Parts& height, const Parts& width);
  // Arranges it with its axes 1, 2 and the rest as those, and the batch before them.
  Value AsImage(const Value& x);
  int Place(const Value& x) { return AsImage(x).live; }
  // Arranges it with this axis as the channels, and the pixels in any order.
  Value WithChannelsAt(const Value& x, int64_t axis);
  // Arranges it so that it can be added to the value of `model`, which has its rank. Empty if that would not do.
  std::optional<Value> ArrangeLike(const Value& x, const Value& model);
  // The axis that is the channels of its value, if there is one.
  std::optional<int64_t> ChannelAxis(const Value& x) const;

  // The live value that the node makes of placed inputs, with so many axes.
  Value Append(const v1::Node& node, const std::vector<int>& inputs, int64_t rank, const std::string& name = "");
};

}  // namespace ttq::onnx_import
