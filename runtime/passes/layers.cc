#include "runtime/passes/layers.h"

#include <numeric>

namespace ttq::runtime {

Filters::Filters(ModelTensor tensor, int64_t filters, int64_t inputs, int64_t taps, TwoBitIndices indices)
    : tensor_(std::move(tensor)),
      indices_(std::move(indices)),
      stored_length_(inputs * taps),
      taps_(taps),
      filters_(filters),
      inputs_(inputs) {
  std::iota(filters_.begin(), filters_.end(), 0);
  std::iota(inputs_.begin(), inputs_.end(), 0);
}

std::span<const float> Filters::Codebook(int64_t filter) const {
  const int64_t table = std::ssize(tensor_.values) == tensor_.levels ? 0 : filters_[filter];
  return std::span(tensor_.values).subspan(table * tensor_.levels, tensor_.levels);
}

void Filters::Read(int64_t filter, std::vector<float>& weights) const {
  weights.resize(inputs() * taps_);
  const std::span<const float> codebook = Codebook(filter);
  const bool is_compact = indices_.size() > 0;
  auto weight = weights.begin();
  for (const int64_t input : inputs_) {
    const int64_t first = (filters_[filter] * stored_length_) + (input * taps_);
    for (int64_t i = first; i < first + taps_; ++i) {
      *weight++ = IsQuantized() ? codebook[is_compact ? indices_[i] : tensor_.indices[i]] : tensor_.values[i];
    }
  }
}

std::vector<int> Layer::Reads() const {
  std::vector<int> values(node.inputs().begin(), node.inputs().end());
  if (shortcut) values.push_back(*shortcut);
  return values;
}

std::vector<int> Layers::CountReaders() const {
  std::vector<int> readers(shapes.size());
  for (const Layer& layer : list) {
    for (const int value : layer.Reads()) ++readers[value];
  }
  return readers;
}

}  // namespace ttq::runtime
