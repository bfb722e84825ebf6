#pragma once

#include <ATen/core/Tensor.h>

#include <array>
#include <vector>

#include "graph/state_dict.h"

namespace ttq {

// Tensors that are treated alike lie together, so that one operation updates them and one all-reduce exchanges them.
enum class Group : uint8_t {
  kWeights,     // decayed
  kScales,      // the quantizers': decayed, with their own rate
  kOthers,      // biases and gains
  kStatistics,  // batch norm's: averaged, not trained
  kConstants,   // what a quantizer fixes at the start
};

// Places tensors in a flat buffer, the last of a group first, as a backward pass meets them. Any buffer of that
// size can then be viewed by tensor or by group.
class Layout {
 public:
  struct Entry {
    std::vector<int64_t> shape;
    Group group;
  };

  explicit Layout(std::vector<Entry> entries);

  int64_t size() const { return group_starts_.back(); }
  size_t entries() const { return entries_.size(); }
  bool IsTrained(size_t entry) const { return entries_[entry].group < Group::kStatistics; }
  // In the order in which they lie.
  std::vector<size_t> EntriesOf(Group group) const;
  at::Tensor View(const at::Tensor& buffer, size_t entry) const;
  at::Tensor View(const at::Tensor& buffer, Group group) const;
  // The groups before the statistics.
  at::Tensor TrainedPart(const at::Tensor& buffer) const;

 private:
  std::vector<Entry> entries_;
  std::vector<int64_t> starts_;
  std::array<int64_t, 6> group_starts_{};
};

// A view of the numbers, which must outlive it. Writing to it changes them.
at::Tensor ViewAsTensor(const FloatTensor& tensor);
FloatTensor CopyToHost(const at::Tensor& tensor);

}  // namespace ttq
