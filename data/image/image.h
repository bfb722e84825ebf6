#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace ttq {

struct ImageSize {
  int64_t channels = 0;
  int64_t height = 0;
  int64_t width = 0;

  int64_t Values() const { return channels * height * width; }
  bool HasSidesOf(const ImageSize& other) const { return height == other.height && width == other.width; }
  bool operator==(const ImageSize&) const = default;
};

// Row by row. A pixel's channels lie together.
struct Image {
  ImageSize size;
  std::vector<uint8_t> pixels;
};

// A rectangle of pixels. The last two lie just outside it.
struct Window {
  int64_t top = 0;
  int64_t left = 0;
  int64_t bottom = 0;
  int64_t right = 0;

  static Window Whole(const ImageSize& size) { return {.bottom = size.height, .right = size.width}; }
};

// Tells a decoder which pixels are needed of an upright image of this size. The image then still has that size, but its
// other pixels may be anything. It may be asked any number of times. If it is empty, all pixels are needed.
using NeededPart = std::function<Window(const ImageSize&)>;

// For a decoder to call before it takes memory. Throws InputError for an absurd size.
void CheckDeclaredSize(int64_t height, int64_t width);

// From grey to colour or back.
Image WithChannels(Image image, int64_t channels);

}  // namespace ttq
