#include "runtime/compact_model.h"

#include "formats/ttq/tensor_visitor.h"

namespace ttq::runtime {
namespace {

TensorVisitor TakeIndicesInto(CompactModel& compact) {
  return [&compact](const TensorSpec& spec, ModelTensor& tensor) {
    if (spec.role != TensorRole::kWeight || !tensor.IsQuantized() || tensor.levels > 4) return;
    if (compact.indices.try_emplace(spec.name, tensor.indices).second) tensor.indices = std::vector<uint8_t>();
  };
}

}  // namespace

TwoBitIndices::TwoBitIndices(const std::vector<uint8_t>& indices)
    : bytes_((indices.size() + 3) / 4), size_(indices.size()) {
  for (size_t i = 0; i < indices.size(); ++i) bytes_[i / 4] |= indices[i] << (2 * (i % 4));
}

std::vector<uint8_t> TwoBitIndices::Expanded() const {
  std::vector<uint8_t> indices(size_);
  for (size_t i = 0; i < size_; ++i) indices[i] = (*this)[i];
  return indices;
}

CompactModel ParseCompactModel(std::string_view bytes, const std::string& name) {
  CompactModel compact;
  compact.model = ParseModelFile(bytes, name, TakeIndicesInto(compact)).model;
  return compact;
}

CompactModel ReadCompactModel(const fs::path& path) {
  CompactModel compact;
  compact.model = ReadModelFile(path, TakeIndicesInto(compact)).model;
  return compact;
}

}  // namespace ttq::runtime
