#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "graph/graph.h"
#include "graph/require.h"

// What the graph and the runtime ask of an operator. ops/NAME/op.cc answers with Check and Evaluate.
namespace ttq {

struct Signature {
  v1::Shape output;
  // Each is named by what follows the node's name, such as ".weight".
  std::vector<TensorSpec> tensors;
  // If set, the tensors are the first ones of the earlier node of this name.
  std::optional<std::string> owner;
  // The floats that Evaluate needs besides `spare`.
  int64_t scratch = 0;
};

using Shapes = std::span<const v1::Shape>;

// One image's value, as floats, however the runtime keeps it.
class OpInput {
 public:
  OpInput(int64_t channels, int64_t height, int64_t width) : channels(channels), height(height), width(width) {}
  virtual ~OpInput() = default;

  // Copies a pixel's channels to the start of `room`, and returns that part.
  virtual std::span<float> Load(int64_t y, int64_t x, std::span<float> room) const = 0;
  virtual float At(int64_t channel, int64_t y, int64_t x) const = 0;

  const int64_t channels;
  const int64_t height;
  const int64_t width;
};

// Asks for the channels of one pixel of a node's output.
struct PixelCall {
  const v1::Node& node;
  std::span<const OpInput* const> inputs;
  // The node's own, as its signature lists them.
  std::span<const std::vector<float>> tensors;
  int64_t y = 0;
  int64_t x = 0;
  std::span<float> result;
  // Has room for a pixel of any input, or of the output.
  std::span<float> spare;
  // As long as the signature asks.
  std::span<float> scratch;

  const OpInput& input() const { return *inputs[0]; }

  // For an operator that treats each number alike.
  void Map(const auto& function) const {
    for (float& number : input().Load(y, x, result)) number = function(number);
  }
};

struct Op {
  // Gets the shapes of the node's inputs, at least one. Throws InputError unless the node can be run on them.
  Signature (*check)(const v1::Node&, Shapes inputs);
  // For a node that has passed the check. Several threads call it at once, and it should not allocate.
  void (*evaluate)(const PixelCall&);
};

class UnknownOperator : public InputError {
 public:
  UnknownOperator() : InputError("this version of ttq does not know its operator") {}
};

// Throws UnknownOperator. CMake makes its table from the folders of ops/.
Op OpOf(const v1::Node& node);

inline void RequireInputs(Shapes inputs, size_t count) {
  Require(inputs.size() == count, "it has the wrong number of inputs");
}

inline const v1::Shape& OnlyInput(Shapes inputs) {
  RequireInputs(inputs, 1);
  return inputs[0];
}

}  // namespace ttq
