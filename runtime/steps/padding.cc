#include <algorithm>
#include <cstring>

#include "runtime/steps/steps.h"

namespace ttq::runtime {

Step PaddingStep(const Tensor& tensor) {
  if (tensor.top + tensor.bottom + tensor.left + tensor.right == 0) return nullptr;
  // The gap before each row, and the one after the last, as first element and length.
  std::vector<std::pair<int64_t, int64_t>> gaps;
  int64_t longest = 0;
  for (int64_t y = 0, end = 0; y <= tensor.height; end = tensor.Offset(y++, tensor.width)) {
    longest = std::max(
        longest, gaps.emplace_back(end, (y < tensor.height ? tensor.Offset(y, 0) : tensor.Length()) - end).second);
  }
  const int64_t size = tensor.is_bytes ? 1 : sizeof(float);
  const std::vector<uint8_t> pixel = tensor.ZeroBytes();
  std::vector<uint8_t> zeros(longest * size);
  for (size_t i = 0; i < zeros.size(); ++i) zeros[i] = pixel[i % pixel.size()];
  return [&tensor, gaps, zeros, size](Memory& memory, Share share) {
    auto* data = static_cast<uint8_t*>(tensor.Data(memory));
    for (int64_t i = share.Begin(std::ssize(gaps)); i < share.End(std::ssize(gaps)); ++i) {
      std::memcpy(data + (gaps[i].first * size), zeros.data(), gaps[i].second * size);
    }
  };
}

}  // namespace ttq::runtime
