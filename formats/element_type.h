#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace ttq {

// A type of number in a weights file, with its name in each format.
struct ElementType {
  std::string_view torch_storage;
  std::string_view safetensors;
  int onnx;
  int64_t bytes;
  bool integer;
  float (*load)(const char*);

  std::vector<float> LoadAll(std::string_view data) const;
};

std::span<const ElementType> ElementTypes();

}  // namespace ttq
