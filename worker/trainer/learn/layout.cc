#include "worker/trainer/learn/layout.h"

#include <ATen/ops/from_blob.h>

#include "graph/graph.h"

namespace ttq {

Layout::Layout(std::vector<Entry> entries) : entries_(std::move(entries)), starts_(entries_.size()) {
  // cuDNN wants its operands aligned.
  constexpr int64_t kAlignment = 16;
  int64_t end = 0;
  for (size_t group = 0; group + 1 < group_starts_.size(); ++group) {
    for (const size_t i : EntriesOf(static_cast<Group>(group))) {
      starts_[i] = end;
      end += (CountElements(entries_[i].shape) + kAlignment - 1) / kAlignment * kAlignment;
    }
    group_starts_[group + 1] = end;
  }
}

std::vector<size_t> Layout::EntriesOf(Group group) const {
  std::vector<size_t> found;
  for (size_t i = entries_.size(); i-- > 0;) {
    if (entries_[i].group == group) found.push_back(i);
  }
  return found;
}

at::Tensor Layout::View(const at::Tensor& buffer, size_t entry) const {
  return buffer.narrow(0, starts_[entry], CountElements(entries_[entry].shape)).view(entries_[entry].shape);
}

at::Tensor Layout::View(const at::Tensor& buffer, Group group) const {
  const auto index = static_cast<size_t>(group);
  return buffer.slice(0, group_starts_[index], group_starts_[index + 1]);
}

at::Tensor Layout::TrainedPart(const at::Tensor& buffer) const {
  return buffer.slice(0, 0, group_starts_[static_cast<size_t>(Group::kStatistics)]);
}

at::Tensor ViewAsTensor(const FloatTensor& tensor) {
  // ATen has no read-only tensors.
  return at::from_blob(const_cast<float*>(tensor.values.data()), tensor.shape, at::kFloat);
}

FloatTensor CopyToHost(const at::Tensor& tensor) {
  const at::Tensor host = tensor.detach().cpu().contiguous();
  const auto* values = host.const_data_ptr<float>();
  return {.shape = host.sizes().vec(), .values = {values, values + host.numel()}};
}

}  // namespace ttq
