#pragma once

#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "graph/graph.h"
#include "runtime/compact_model.h"

// A graph as the runtime runs it: with fewer, larger steps.
namespace ttq::runtime {

// The weights of a convolution, less the filters and the inputs that were dropped.
class Filters {
 public:
  Filters() = default;
  // `indices` stand in for the tensor's, if those were taken out.
  Filters(ModelTensor tensor, int64_t filters, int64_t inputs, int64_t taps, TwoBitIndices indices = {});

  int64_t size() const { return std::ssize(filters_); }
  // Channels, within one group.
  int64_t inputs() const { return std::ssize(inputs_); }
  int64_t taps() const { return taps_; }
  bool IsQuantized() const { return tensor_.IsQuantized(); }
  // The distinct values that a quantized filter may have.
  std::span<const float> Codebook(int64_t filter) const;
  // As [input][tap].
  void Read(int64_t filter, std::vector<float>& weights) const;

  void DropFilter(int64_t filter) { filters_.erase(filters_.begin() + filter); }
  void DropInput(int64_t input) { inputs_.erase(inputs_.begin() + input); }

 private:
  ModelTensor tensor_;
  TwoBitIndices indices_;
  int64_t stored_length_ = 0;
  int64_t taps_ = 0;
  std::vector<int64_t> filters_;
  std::vector<int64_t> inputs_;
};

// Computes clamp(operator(inputs) * scale + shift + shortcut). A linear layer is a convolution over its whole input,
// and batch norm and ReLU that fuse with nothing are an Affine.
struct Layer {
  v1::Node node;
  // The graph's value that it ends with.
  int output = 0;
  Filters filters;
  // The node's own, if it is left to its operator.
  std::vector<std::vector<float>> tensors;
  // For each channel of a convolution or an Affine.
  std::vector<float> scale;
  std::vector<float> shift;
  std::optional<int> shortcut;
  float low = -std::numeric_limits<float>::infinity();
  float high = std::numeric_limits<float>::infinity();
  // A convolution of one pixel's channels that runs as a transformer's linear layers do: from floats to floats.
  bool is_on_tokens = false;
  // Such a layer may round each token to bytes in ranges of its own, and may end with a form of GELU.
  bool rounds_tokens = false;
  std::optional<v1::Function> gelu;

  // With one of the kernels.
  bool Convolves() const { return filters.size() > 0; }
  bool Clamps() const { return low > -std::numeric_limits<float>::max() || high < std::numeric_limits<float>::max(); }
  std::vector<int> Reads() const;
};

struct Layers {
  std::vector<Layer> list;
  // For each of the graph's values.
  std::vector<v1::Shape> shapes;

  // For each value, how often a layer reads it.
  std::vector<int> CountReaders() const;
};

// Folds batch norm, shortcuts and activations into the convolutions.
Layers Fuse(CompactModel model);

// Leaves each node to its operator.
Layers LeaveUnfused(CompactModel model);

// Drops the channels between two convolutions that are constant, where the second can do without, or that it ignores.
void DropIdleChannels(Layers& layers);

}  // namespace ttq::runtime
