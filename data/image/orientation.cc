#include "data/image/orientation.h"

#include <libexif/exif-data.h>

#include <algorithm>
#include <memory>
#include <string>
#include <utility>

namespace ttq {
namespace {

constexpr std::string_view kExifHeader("Exif\0\0", 6);

int Known(int64_t orientation) { return orientation >= 1 && orientation <= 8 ? static_cast<int>(orientation) : 0; }

}  // namespace

void Orientation::ReadExif(std::string_view exif) {
  if (by_exif_ > 0) return;
  while (exif.starts_with(kExifHeader)) exif.remove_prefix(kExifHeader.size());
  const std::string bytes = std::string(kExifHeader).append(exif);
  const std::unique_ptr<ExifData, decltype(&exif_data_unref)> data(
      exif_data_new_from_data(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size()), exif_data_unref);
  const ExifEntry* entry = data ? exif_content_get_entry(data->ifd[EXIF_IFD_0], EXIF_TAG_ORIENTATION) : nullptr;
  if (entry == nullptr) return;
  const ExifByteOrder order = exif_data_get_byte_order(data.get());
  if (entry->format == EXIF_FORMAT_SHORT && entry->size >= 2) by_exif_ = Known(exif_get_short(entry->data, order));
  if (entry->format == EXIF_FORMAT_LONG && entry->size >= 4) by_exif_ = Known(exif_get_long(entry->data, order));
}

void Orientation::ReadXmp(std::string_view xmp) {
  for (const std::string_view key : {"tiff:Orientation=\"", "tiff:Orientation>"}) {
    const size_t at = xmp.find(key);
    if (by_xmp_ == 0 && at != std::string_view::npos && at + key.size() < xmp.size()) {
      by_xmp_ = Known(xmp[at + key.size()] - '0');
    }
  }
}

Image Orientation::Upright(Image image) const {
  if (Number() <= 1) return image;
  const bool transposed = IsTransposed();
  const bool from_right = IsFromRight();
  const bool from_bottom = IsFromBottom();
  const auto [channels, height, width] = image.size;
  Image result{
      .size = {.channels = channels, .height = transposed ? width : height, .width = transposed ? height : width}};
  result.pixels.resize(image.pixels.size());
  for (int64_t y = 0; y < height; ++y) {
    const int64_t row = from_bottom ? height - 1 - y : y;
    for (int64_t x = 0; x < width; ++x) {
      const int64_t column = from_right ? width - 1 - x : x;
      const int64_t place = transposed ? (column * height) + row : (row * width) + column;
      std::copy_n(&image.pixels[((y * width) + x) * channels], channels, &result.pixels[place * channels]);
    }
  }
  return result;
}

Window Orientation::StoredPart(const ImageSize& stored, const NeededPart& needed) const {
  if (!needed) return Window::Whole(stored);
  ImageSize upright = stored;
  if (IsTransposed()) std::swap(upright.height, upright.width);
  Window part = needed(upright);
  if (IsTransposed()) part = {.top = part.left, .left = part.top, .bottom = part.right, .right = part.bottom};
  if (IsFromBottom()) part.top = stored.height - std::exchange(part.bottom, stored.height - part.top);
  if (IsFromRight()) part.left = stored.width - std::exchange(part.right, stored.width - part.left);
  return part;
}

}  // namespace ttq
