#pragma once

#include <cstdint>
#include <optional>
#include <vector>

// How an ONNX tensor looks at a value of the graph. Exporters reshape and transpose tokens and heads in many ways, and
// most of that needs no node: it only changes which numbers an axis walks through.
namespace ttq::onnx_import {

using Sizes = std::vector<int64_t>;

// Beyond any place within an image, so that the batch never joins another part.
constexpr int64_t kBatchStride = int64_t{1} << 32;

// `size` steps through the value's numbers, counted channel by channel and row by row.
struct Part {
  int64_t stride = 0;
  int64_t size = 0;

  bool IsBatch() const { return stride >= kBatchStride; }
  bool operator==(const Part&) const = default;
};

// Nested loops, the outermost first. None has a size of 1.
using Parts = std::vector<Part>;
// For each axis. Together they reach each of the value's numbers once.
using View = std::vector<Parts>;

// No part at all for a size of 1.
Parts PartsFor(int64_t stride, int64_t size);
int64_t SizeOf(const Parts& parts);
// The same walk in the fewest loops.
Parts Merged(const Parts& parts);
Parts Joined(const View& view);
// Empty if an axis would end in the middle of a loop that it does not divide. The sizes must hold as many numbers.
std::optional<View> Reshaped(const View& view, const Sizes& sizes);

}  // namespace ttq::onnx_import
