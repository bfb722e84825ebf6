#include "runtime/steps/footprint.h"

#include <algorithm>

#include "graph/index.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

// Scales, shifts and zeros, and the steps' copies of them.
constexpr double kChannelBytes = 24;
// The same, with a filter's index and its part of a Block, or its Row.
constexpr double kFilterBytes = 128;
// Callers hold several images and their logits at once.
constexpr double kBatch = 16;

double Real(int64_t number) { return static_cast<double>(number); }
double Pixels(const Tensor& tensor) { return Real(tensor.height * tensor.width); }
double Elements(const Tensor& tensor) { return Pixels(tensor) * Real(tensor.channels); }
double ElementBytes(const Tensor& tensor) { return tensor.is_bytes ? 1 : sizeof(float); }

Need ConvolutionNeed(const Layer& layer, const Tensor& input, const Tensor& output) {
  const Filters& filters = layer.filters;
  const double filter_bytes = Real(filters.inputs() * filters.taps()) * sizeof(float);
  if (CanPack(layer, input, output)) {
    return {.kept = Real(output.channels) * Real(RoundUp(input.Length(), kGroupWeights)) / 4,
            .passing = filter_bytes + (2 * Elements(input) * sizeof(int64_t))};
  }
  // A block of filters spans the inputs of every group that it touches.
  const int64_t groups = layer.node.conv().groups();
  const int64_t touched = std::min(groups, ((kBlockFilters - 1) / (output.channels / groups)) + 2);
  const double segments = Real(RoundUp(output.channels, kBlockFilters) / kBlockFilters) * Real(filters.taps()) *
                          Real(RoundUp(touched * filters.inputs(), kSegmentInputs) / kSegmentInputs);
  const double packed = segments * ((kSegmentWeights * ElementBytes(input)) + sizeof(Run));
  return {.kept = packed + (Pixels(output) * sizeof(Place)),
          .passing = packed + (Real(std::min(kBlockFilters, output.channels)) * filter_bytes)};
}

Need StepNeed(const Layer& layer, std::span<const Tensor> tensors) {
  if (layer.is_on_tokens) return TokensNeed(layer);
  if (layer.Convolves()) return ConvolutionNeed(layer, tensors[layer.node.inputs(0)], tensors[layer.output]);
  Need need = OperatorNeed(layer, tensors);
  if (CanAttend(layer, tensors)) need.passing = std::max(need.passing, AttentionNeed(layer, tensors).passing);
  return need;
}

// PaddingStep keeps a list of the gaps, and zeros for the longest.
double PaddingBytes(const Tensor& tensor) {
  if (tensor.top + tensor.bottom + tensor.left + tensor.right == 0) return 0;
  const double longest = Real(std::max(tensor.top, tensor.bottom) + 1) * Real(tensor.RowLength());
  return 2 * ((Real(tensor.height) * 2 * sizeof(int64_t)) + (longest * ElementBytes(tensor)));
}

}  // namespace

double GraphFootprint(const CompactModel& compact) {
  const Model& model = compact.model;
  double bytes = 0;
  size_t largest = 0;
  for (const auto& [name, indices] : compact.indices) {
    bytes += static_cast<double>(indices.size()) / 4;
    largest = std::max(largest, indices.size());
  }
  // While it was read, each of those took a byte a weight.
  bytes += static_cast<double>(largest);
  for (const ModelTensor& tensor : model.tensors) {
    bytes += Real(std::ssize(tensor.indices)) + (Real(std::ssize(tensor.values)) * sizeof(float));
  }
  const GraphIndex index(model.info.graph());
  const std::vector<v1::Shape>& shapes = index.shapes();
  for (const v1::Shape& shape : shapes) bytes += kChannelBytes * Real(shape.channels());
  for (int i = 0; i < model.info.graph().nodes_size(); ++i) {
    const v1::Node& node = model.info.graph().nodes(i);
    if (!IsLayer(node) && !node.has_tied()) continue;
    // Each use of tied weights has a copy of them.
    if (index.IsShared(i)) bytes += Real(CountElements(index.OfNode(i, index.tensors())[0].shape)) * sizeof(float);
    bytes +=
        (kFilterBytes * Real(shapes[i + 1].channels())) + (Real(shapes[node.inputs(0)].channels()) * sizeof(int64_t));
  }
  return bytes;
}

double StepsFootprint(const Layers& layers, const MemoryPlan& plan) {
  Need total{.kept = Real(plan.bytes) + (Real(plan.floats) * sizeof(float))};
  total.kept += kBatch * (Elements(plan.tensors.front()) + (Elements(plan.tensors.back()) * sizeof(float)));
  for (const Tensor& tensor : plan.tensors) total.kept += PaddingBytes(tensor);
  for (const Layer& layer : layers.list) {
    const Need need = StepNeed(layer, plan.tensors);
    total.kept += need.kept;
    total.passing = std::max(total.passing, need.passing);
  }
  return total.kept + total.passing;
}

}  // namespace ttq::runtime
