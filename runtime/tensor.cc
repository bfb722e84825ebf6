#include "runtime/tensor.h"

#include <algorithm>
#include <bit>

#include "runtime/kernels/kernels.h"

namespace ttq::runtime {
namespace {

// Adding 2^23 rounds to a whole number, and leaves it in the lowest bits.
uint8_t ToByte(float number) {
  return static_cast<uint8_t>(std::bit_cast<uint32_t>(std::min(255.0F, std::max(0.0F, number)) + 0x1p23F));
}

}  // namespace

int64_t Tensor::Footprint() const { return RoundUp(Length() + std::max(kSegmentInputs, kBlockFilters), kGroupWeights); }

void* Tensor::Data(Memory& memory) const {
  return is_bytes ? static_cast<void*>(&memory.bytes[start]) : &memory.floats[start];
}

void Tensor::Load(Memory& memory, int64_t y, int64_t x, std::span<float> numbers) const {
  if (!is_bytes) {
    std::copy_n(Floats(memory, y, x), numbers.size(), numbers.begin());
    return;
  }
  const uint8_t* bytes = Bytes(memory, y, x);
  for (size_t i = 0; i < numbers.size(); ++i) numbers[i] = (static_cast<float>(bytes[i]) - zero[i]) * scale[i];
}

void Tensor::Store(Memory& memory, int64_t y, int64_t x, std::span<const float> numbers, int64_t first) const {
  if (!is_bytes) {
    std::ranges::copy(numbers, Floats(memory, y, x) + first);
    return;
  }
  uint8_t* bytes = Bytes(memory, y, x) + first;
  const float* scales = scale.data() + first;
  const float* zeros = zero.data() + first;
  for (size_t i = 0; i < numbers.size(); ++i) bytes[i] = ToByte((numbers[i] / scales[i]) + zeros[i]);
}

std::vector<uint8_t> Tensor::ZeroBytes() const {
  std::vector<uint8_t> bytes(depth);
  std::ranges::transform(zero, bytes.begin(), ToByte);
  return bytes;
}

void ReadPlanes(const Tensor& tensor, Memory& memory, std::span<float> numbers) {
  std::vector<float> pixel(tensor.channels);
  ForEachPixel(tensor, {}, [&](int64_t y, int64_t x) {
    tensor.Load(memory, y, x, pixel);
    for (int64_t i = 0; i < tensor.channels; ++i) numbers[(((i * tensor.height) + y) * tensor.width) + x] = pixel[i];
  });
}

}  // namespace ttq::runtime
