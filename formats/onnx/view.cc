#include "formats/onnx/view.h"

#include <algorithm>

namespace ttq::onnx_import {

Parts PartsFor(int64_t stride, int64_t size) { return size == 1 ? Parts() : Parts{{.stride = stride, .size = size}}; }

int64_t SizeOf(const Parts& parts) {
  int64_t size = 1;
  for (const Part& part : parts) size *= part.size;
  return size;
}

Parts Merged(const Parts& parts) {
  Parts merged;
  for (const Part& part : parts) {
    if (!merged.empty() && merged.back().IsBatch() == part.IsBatch() &&
        merged.back().stride == part.stride * part.size) {
      merged.back() = {.stride = part.stride, .size = merged.back().size * part.size};
    } else {
      merged.push_back(part);
    }
  }
  return merged;
}

Parts Joined(const View& view) {
  Parts parts;
  for (const Parts& axis : view) parts.insert(parts.end(), axis.begin(), axis.end());
  return parts;
}

std::optional<View> Reshaped(const View& view, const Sizes& sizes) {
  Parts parts = Merged(Joined(view));
  auto next = parts.begin();
  View result;
  for (int64_t wanted : sizes) {
    Parts& axis = result.emplace_back();
    while (wanted > 1) {
      const int64_t taken = std::min(wanted, next->size);
      if (wanted % taken != 0 || next->size % taken != 0) return std::nullopt;
      wanted /= taken;
      next->size /= taken;
      axis.push_back({.stride = next->stride * next->size, .size = taken});
      if (next->size == 1) ++next;
    }
  }
  return result;
}

}  // namespace ttq::onnx_import
