#pragma once

#include "formats/onnx/value.h"

// Where the images enter an ONNX graph, and where the logits leave it. These throw InputError.
namespace ttq::onnx_import {

struct Entry {
  std::string name;
  // As ONNX sees it.
  Sizes shape;
  v1::Shape image;
  bool has_channels_last = false;
  // What had to be guessed.
  std::string warning;
};

// `image_size` replaces the file's height and width unless it is 0.
Entry FindEntry(const onnx::GraphProto& graph, int64_t image_size);

// Returns the name of the output that has the classes' scores. Training needs logits, so this takes out a final softmax
// or sigmoid. The nodes must be in order.
std::string FindLogits(onnx::GraphProto& graph);

// Returns the graph's value that has the classes' scores in their order. One logit z becomes the two scores [0, z].
int PlaceLogits(Import& import, const Value& logits);

}  // namespace ttq::onnx_import
