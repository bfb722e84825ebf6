#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <new>
#include <span>
#include <vector>

#include "ttq/v1/graph.pb.h"

namespace ttq::runtime {

// So that no vector that a kernel loads lies across two cache lines.
template <typename T>
struct LineAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  LineAllocator() = default;
  template <typename Other>
  explicit LineAllocator(const LineAllocator<Other>& /*other*/) {}
  T* allocate(size_t count) { return static_cast<T*>(operator new(count * sizeof(T), kAlignment)); }
  void deallocate(T* numbers, size_t /*count*/) { operator delete(numbers, kAlignment); }
  bool operator==(const LineAllocator&) const = default;
};

template <typename T>
using Aligned = std::vector<T, LineAllocator<T>>;

constexpr int64_t RoundUp(int64_t number, int64_t multiple) { return (number + multiple - 1) / multiple * multiple; }

// Holds all values while one image is worked on. Kernels read beyond what they need, with weights of zero, so the
// floats lie apart from the bytes, which could look like NaN.
struct Memory {
  Aligned<uint8_t> bytes;
  Aligned<float> floats;
};

// Where one of the graph's values lies in Memory, and what its numbers mean. It has the padding that its readers need.
struct Tensor {
  int64_t channels = 0;
  int64_t height = 0;
  int64_t width = 0;
  // The elements of a pixel: the channels, and some unused ones.
  int64_t depth = 0;
  int64_t top = 0;
  int64_t bottom = 0;
  int64_t left = 0;
  int64_t right = 0;
  bool is_bytes = false;
  // For each channel. An element stands for (element - zero) * scale.
  std::vector<float> scale;
  std::vector<float> zero;
  // The first element in Memory.
  int64_t start = 0;

  int64_t RowLength() const { return (left + width + right) * depth; }
  int64_t Length() const { return (top + height + bottom) * RowLength(); }
  // With room for kernels to read beyond its end.
  int64_t Footprint() const;
  // From `start`. The pixel may be in the padding.
  int64_t Offset(int64_t y, int64_t x) const { return ((y + top) * RowLength()) + ((x + left) * depth); }

  uint8_t* Bytes(Memory& memory, int64_t y, int64_t x) const { return &memory.bytes[start + Offset(y, x)]; }
  float* Floats(Memory& memory, int64_t y, int64_t x) const { return &memory.floats[start + Offset(y, x)]; }
  void* Data(Memory& memory) const;

  // These two take and give the numbers that the elements stand for, from channel `first` on.
  void Load(Memory& memory, int64_t y, int64_t x, std::span<float> numbers) const;
  void Store(Memory& memory, int64_t y, int64_t x, std::span<const float> numbers, int64_t first = 0) const;
  // A pixel of bytes that stand for zeros.
  std::vector<uint8_t> ZeroBytes() const;
};

// One thread's part of a step.
struct Share {
  int64_t index = 0;
  int64_t count = 1;

  // Its part of `size` things.
  int64_t Begin(int64_t size) const { return size * index / count; }
  int64_t End(int64_t size) const { return size * (index + 1) / count; }
};

void ForEachPixel(const Tensor& output, Share share, const auto& visit) {
  // Not by rows, since tokens are all in one.
  const int64_t begin = share.Begin(output.height * output.width);
  const int64_t end = share.End(output.height * output.width);
  for (int64_t y = begin / output.width; y * output.width < end; ++y) {
    const int64_t row = y * output.width;
    for (int64_t x = std::max(begin, row) - row; x < std::min(end - row, output.width); ++x) visit(y, x);
  }
}

// The tensor's numbers in PyTorch's order: channel by channel.
void ReadPlanes(const Tensor& tensor, Memory& memory, std::span<float> numbers);

// All shares of a step end before any of the next begins.
using Step = std::function<void(Memory&, Share)>;

}  // namespace ttq::runtime
