#include "formats/onnx/ends.h"

#include <algorithm>
#include <cmath>
#include <ranges>

#include "base/text.h"

namespace ttq::onnx_import {
namespace {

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

bool IsChannelCount(int64_t size) { return size == 1 || size == 3; }

// "[?, 16, 16, 5]".
std::string DeclaredText(const Sizes& sizes) {
  std::vector<std::string> words;
  for (const int64_t size : sizes) words.push_back(size == 0 ? "?" : std::to_string(size));
  return "[" + Join(words, ", ") + "]";
}

void ReadFlatInput(Entry& entry) {
  const int64_t count = entry.shape[1];
  for (const int64_t channels : {1, 3}) {
    const int64_t side = std::llround(std::sqrt(count / channels));
    if (count == 0 || channels * side * side != count) continue;
    entry.image = MakeShape(channels, side, side);
    entry.warning =
        fmt::format("Its input is {} numbers in a row, which are taken for a {} image of {}x{}{}.", count,
                    channels == 1 ? "grey" : "colour", side, side, channels == 1 ? "" : ", one channel after another");
    return;
  }
  throw InputError("its input is {}, which is no square image with 1 or 3 channels", DeclaredText(entry.shape));
}

void ReadImageInput(Entry& entry, int64_t image_size) {
  Sizes& sizes = entry.shape;
  const bool is_grey = sizes.size() == 3;
  entry.has_channels_last = sizes.size() == 4 && !IsChannelCount(sizes[1]) && IsChannelCount(sizes[3]);
  if (sizes.size() == 4 && !entry.has_channels_last && sizes[1] == 0) sizes[1] = 3;
  if (!is_grey && (sizes.size() != 4 || !IsChannelCount(sizes[entry.has_channels_last ? 3 : 1]))) {
    throw InputError("its input is {}, but must be a batch of images with 1 or 3 channels, first or last",
                     DeclaredText(sizes));
  }
  const size_t height = is_grey || entry.has_channels_last ? 1 : 2;
  if (image_size > 0) sizes[height] = sizes[height + 1] = image_size;
  Require(sizes[height] > 0 && sizes[height + 1] > 0,
          "it leaves its height or width open. Give them as data.image_size");
  entry.image = MakeShape(is_grey ? 1 : sizes[entry.has_channels_last ? 3 : 1], sizes[height], sizes[height + 1]);
}

}  // namespace

Entry FindEntry(const onnx::GraphProto& graph, int64_t image_size) {
  const onnx::ValueInfoProto& input = ImageInput(graph);
  Entry entry{.name = input.name()};
  for (const auto& axis : input.type().tensor_type().shape().dim()) {
    entry.shape.push_back(std::clamp<int64_t>(axis.dim_value(), 0, kMaxElements));
  }
  if (entry.shape.size() == 2) {
    ReadFlatInput(entry);
  } else {
    ReadImageInput(entry, image_size);
  }
  // What a file does to one image is what it means, even if it would mix a larger batch, as Reshape [1, -1] would.
  entry.shape[0] = std::max<int64_t>(entry.shape[0], 1);
  CountElements(entry.shape);
  return entry;
}

std::string FindLogits(onnx::GraphProto& graph) {
  // A label may come before the scores.
  const auto scores = std::ranges::find_if(graph.output(), [](const onnx::ValueInfoProto& output) {
    return output.type().tensor_type().elem_type() != onnx::TensorProto::INT64 &&
           output.type().tensor_type().elem_type() != onnx::TensorProto::INT32;
  });
  Require(scores != graph.output().end(), "it has no output with the classes' scores");
  const std::set<std::string> relabelling = {"Cast",    "Dropout", "Flatten",   "Identity",
                                             "Reshape", "Squeeze", "Transpose", "Unsqueeze"};
  const std::set<std::string> squashing = {"LogSoftmax", "Sigmoid", "Softmax"};
  std::string tensor = scores->name();
  onnx::NodeProto* logarithm = nullptr;
  for (onnx::NodeProto& node : std::views::reverse(*graph.mutable_node())) {
    if (node.output_size() == 0 || node.output(0) != tensor || node.input_size() == 0) continue;
    if (squashing.contains(node.op_type())) {
      node.set_op_type("Identity");
      if (logarithm != nullptr) logarithm->set_op_type("Identity");
    } else if (node.op_type() == "Log") {
      logarithm = &node;
    } else if (!relabelling.contains(node.op_type())) {
      break;
    }
    tensor = node.input(0);
  }
  return scores->name();
}

int PlaceLogits(Import& import, const Value& logits) {
  const auto has_classes = [](const Parts& axis) { return !std::ranges::all_of(axis, &Part::IsBatch); };
  if (logits.live < 0 || std::ranges::count_if(logits.view, has_classes) > 1) {
    throw InputError("its output is {}, but must be [batch, classes], made from the images", ShapeText(logits.shape));
  }
  const Parts classes = logits.PartsBesides({});
  if (!classes.empty()) return Merged(classes).size() == 1 ? logits.live : import.Arrange(logits, classes, {}, {}).live;
  v1::Node zero_first;
  zero_first.mutable_pad()->mutable_channels()->set_before(1);
  return import.net.Append(zero_first, {logits.live});
}

}  // namespace ttq::onnx_import
