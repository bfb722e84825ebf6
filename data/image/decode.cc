#include "data/image/decode.h"

#include <webp/decode.h>

#include <algorithm>

#include "base/bytes.h"
#include "base/error.h"
#include "data/image/jpeg.h"
#include "data/image/orientation.h"
#include "data/image/png.h"

namespace ttq {
namespace {

// After the file's header, each chunk has four letters, its size, and its bytes padded to an even number.
Orientation OrientationOfWebp(std::string_view bytes) {
  Orientation orientation;
  for (ByteReader reader(bytes.substr(12), "WebP"); reader.rest().size() >= 8;) {
    const std::string_view kind = reader.Take(4);
    const uint64_t size = reader.Number<uint32_t>();
    const std::string_view chunk = reader.Take(std::min<uint64_t>(size + (size % 2), reader.rest().size()));
    if (kind == "EXIF") orientation.ReadExif(chunk);
    if (kind == "XMP ") orientation.ReadXmp(chunk);
  }
  return orientation;
}

Image DecodeWebp(std::string_view bytes) {
  const auto* data = reinterpret_cast<const uint8_t*>(bytes.data());
  WebPBitstreamFeatures features{};
  if (WebPGetFeatures(data, bytes.size(), &features) != VP8_STATUS_OK) throw InputError("its WebP header is damaged");
  if (features.has_animation != 0) throw InputError("it is an animation");
  CheckDeclaredSize(features.height, features.width);
  Image image{.size = {.channels = 3, .height = features.height, .width = features.width}};
  image.pixels.resize(image.size.Values());
  if (WebPDecodeRGBInto(data, bytes.size(), image.pixels.data(), image.pixels.size(), 3 * features.width) == nullptr) {
    throw InputError("it is a damaged or truncated WebP");
  }
  return OrientationOfWebp(bytes).Upright(std::move(image));
}

}  // namespace

Image DecodeImage(std::string_view bytes, int64_t enough, const NeededPart& needed) {
  if (bytes.starts_with("\xFF\xD8")) return DecodeJpeg(bytes, enough, needed);
  if (bytes.starts_with("\x89PNG")) return DecodePng(bytes);
  if (bytes.size() > 12 && bytes.starts_with("RIFF") && bytes.substr(8, 4) == "WEBP") return DecodeWebp(bytes);
  throw InputError("it is {}", bytes.empty() ? "empty" : "not a JPEG, PNG or WebP image");
}

Image ReadImageFile(const fs::path& path, int64_t enough) {
  return DecodeImageFile(ReadFile(path, kMaxImageFileBytes), path, enough);
}

Image DecodeImageFile(std::string_view bytes, const fs::path& path, int64_t enough, const NeededPart& needed) {
  try {
    return DecodeImage(bytes, enough, needed);
  } catch (const InputError& error) {
    throw InputError("Cannot read {}: {}.", path.string(), error.what());
  }
}

}  // namespace ttq
