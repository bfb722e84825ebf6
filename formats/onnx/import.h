#pragma once

#include <string>
#include <string_view>

#include "formats/pretrained.h"

namespace ttq {

// Turns an ONNX classifier, with all its data inside it, into a graph and weights with the same outputs. `image_size`
// replaces the file's height and width unless it is 0. Throws InputError with `name`, and with all that is not
// supported.
Pretrained ImportOnnx(std::string_view bytes, const std::string& name, int64_t image_size = 0);

}  // namespace ttq
