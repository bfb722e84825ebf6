#include "worker/trainer/learn/weight_packer.h"

#include <ATen/ops/arange.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/constant_pad_nd.h>

#include <limits>

namespace ttq {

WeightPacker::WeightPacker(const v1::Graph& graph, c10::Device device) {
  if (device.is_cpu()) return;
  // cuDNN wants its operands aligned.
  constexpr int64_t kAlignment = 64;
  const std::vector<TensorSpec> specs = ListTensors(graph);
  std::vector<at::Tensor> sources;
  int64_t read = 0;
  int64_t written = 0;
  for (size_t i = 0; i < specs.size(); ++i) {
    if (specs[i].role != TensorRole::kWeight || !graph.nodes(specs[i].node).has_conv()) continue;
    const int64_t count = CountElements(specs[i].shape);
    if (read + count > std::numeric_limits<int32_t>::max()) break;
    const at::Tensor places = at::arange(read, read + count, at::kInt).view(specs[i].shape).permute({0, 2, 3, 1});
    sources.push_back(at::constant_pad_nd(places.flatten(), {0, (kAlignment - (count % kAlignment)) % kAlignment}));
    weights_.push_back({.tensor = i, .start = written});
    read += count;
    written += sources.back().numel();
  }
  if (!sources.empty()) sources_ = at::cat(sources).to(device);
}

std::vector<at::Tensor> WeightPacker::Pack(std::vector<at::Tensor> tensors, at::ScalarType type) const {
  if (weights_.empty()) return tensors;
  std::vector<at::Tensor> flat;
  flat.reserve(weights_.size());
  for (const Weight& weight : weights_) flat.push_back(tensors[weight.tensor].flatten());
  const at::Tensor packed = at::cat(flat).to(type).index_select(0, sources_);
  for (const auto& [index, start] : weights_) {
    const at::Tensor old = tensors[index];
    tensors[index] = packed.narrow(0, start, old.numel())
                         .view({old.size(0), old.size(2), old.size(3), old.size(1)})
                         .permute({0, 3, 1, 2})
                         .variable_data();
  }
  return tensors;
}

}  // namespace ttq
