#pragma once

#include <map>

#include "formats/ttq/model_file.h"

namespace ttq::runtime {

// A codebook's indices, four to a byte.
class TwoBitIndices {
 public:
  TwoBitIndices() = default;
  explicit TwoBitIndices(const std::vector<uint8_t>& indices);

  size_t size() const { return size_; }
  uint8_t operator[](size_t i) const { return (bytes_[i / 4] >> (2 * (i % 4))) & 3; }
  std::vector<uint8_t> Expanded() const;

 private:
  std::vector<uint8_t> bytes_;
  size_t size_ = 0;
};

// A model that was read without ever holding a byte for each of its weights.
struct CompactModel {
  Model model;
  // By the tensor's name, the indices that were taken out of `model`.
  std::map<std::string, TwoBitIndices> indices;
};

// These two throw as ParseModelFile and ReadModelFile do.
CompactModel ParseCompactModel(std::string_view bytes, const std::string& name);
CompactModel ReadCompactModel(const fs::path& path);

}  // namespace ttq::runtime
