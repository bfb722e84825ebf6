#pragma once

#include <string>
#include <vector>

#include "formats/ttq/model_file.h"

namespace ttq {

struct OnnxModel {
  // It has preprocessing and classes only if ttq exported the file.
  ParsedModel parsed;
  std::vector<std::string> warnings;
};

// An ONNX file, with any external data, as the float model that its import gives. `image_size` is as for ImportOnnx.
// Throws InputError with the path and the cause.
OnnxModel ReadOnnxModel(const fs::path& path, int64_t image_size);

}  // namespace ttq
