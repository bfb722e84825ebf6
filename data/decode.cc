#include "data/decode.h"

#include <webp/decode.h>

#include "base/error.h"
#include "data/jpeg.h"
#include "data/png.h"

namespace ttq {
namespace {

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
  return image;
}

}  // namespace

Image DecodeImage(std::string_view bytes, int64_t enough) {
  if (bytes.starts_with("\xFF\xD8")) return DecodeJpeg(bytes, enough);
  if (bytes.starts_with("\x89PNG")) return DecodePng(bytes);
  if (bytes.size() > 12 && bytes.starts_with("RIFF") && bytes.substr(8, 4) == "WEBP") return DecodeWebp(bytes);
  throw InputError("it is {}", bytes.empty() ? "empty" : "not a JPEG, PNG or WebP image");
}

Image ReadImageFile(const fs::path& path, int64_t enough) {
  constexpr uint64_t kMaxFileBytes = uint64_t{1} << 30;
  const std::string bytes = ReadFile(path, kMaxFileBytes);
  try {
    return DecodeImage(bytes, enough);
  } catch (const InputError& error) {
    throw InputError("Cannot read {}: {}.", path.string(), error.what());
  }
}

}  // namespace ttq
