#include "data/image/image.h"

#include <algorithm>

#include "base/error.h"

namespace ttq {
namespace {

constexpr int64_t kMaxPixels = int64_t{1} << 27;

}  // namespace

void CheckDeclaredSize(int64_t height, int64_t width) {
  if (height > kMaxPixels / std::max<int64_t>(width, 1)) {
    throw InputError("it declares {}x{} pixels, more than the limit of {}", width, height, kMaxPixels);
  }
}

Image WithChannels(Image image, int64_t channels) {
  if (image.size.channels == channels) return image;
  const int64_t count = image.size.height * image.size.width;
  std::vector<uint8_t> pixels(count * channels);
  for (int64_t i = 0; i < count; ++i) {
    if (channels == 1) {
      // ITU-R BT.601's luma.
      const uint8_t* rgb = &image.pixels[3 * i];
      pixels[i] = ((19595 * rgb[0]) + (38470 * rgb[1]) + (7471 * rgb[2]) + 0x8000) >> 16;
    } else {
      std::fill_n(&pixels[3 * i], 3, image.pixels[i]);
    }
  }
  image.size.channels = channels;
  image.pixels = std::move(pixels);
  return image;
}

}  // namespace ttq
