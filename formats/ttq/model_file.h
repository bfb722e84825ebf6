#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/file.h"
#include "ttq/v1/model.pb.h"

namespace ttq {

// Floats, or indices into a codebook.
struct ModelTensor {
  // The floats. With indices, the codebook: `levels` values for the tensor, or for each output channel.
  std::vector<float> values;
  std::vector<uint8_t> indices;
  int levels = 0;

  bool IsQuantized() const { return levels > 0; }
  std::vector<float> Dense() const;
};

// The content of a .ttq file.
struct Model {
  v1::ModelInfo info;
  // In the order of ListTensors.
  std::vector<ModelTensor> tensors;
  // Of the file that it was read from, which sets how much memory it may take.
  int64_t file_bytes = 0;
};

// Replaces each batch norm's four tensors by the two that inference needs.
Model FoldBatchNorm(Model model);

// Of each path in the model's settings, only the last name is kept.
void WriteModelFile(const Model& model, const fs::path& path);

struct ParsedModel {
  Model model;
  // What each tensor takes in the file.
  std::vector<int64_t> tensor_bytes;
};

bool IsModelFile(std::string_view bytes);

// Throws InputError with `name` and the cause, which may be that the file declares too much for its size.
ParsedModel ParseModelFile(std::string_view bytes, const std::string& name);
// Stops at the start of a file of another kind, however large.
ParsedModel ReadModelFile(const fs::path& path);

}  // namespace ttq
