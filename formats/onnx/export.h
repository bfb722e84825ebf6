#pragma once

#include <string>

#include "formats/ttq/model_file.h"

namespace ttq {

// An ONNX file that takes normalized floats as [any batch, channels, height, width], and gives logits. Quantized
// weights are a byte each, gathered from their codebook, unless they are to be `dense`. Throws InputError if it would
// be larger than ONNX allows.
std::string ExportOnnx(const Model& model, bool dense);

}  // namespace ttq
