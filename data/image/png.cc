#include "data/image/png.h"

#include <png.h>

#include <charconv>
#include <span>

#include "base/error.h"
#include "data/image/orientation.h"

namespace ttq {
namespace {

// Unwinding through libpng is as safe as its own longjmp.
[[noreturn]] void Fail(png_structp /*decoder*/, png_const_charp message) { throw InputError("{}", message); }

void Ignore(png_structp /*decoder*/, png_const_charp /*warning*/) {}

void Supply(png_structp decoder, png_bytep out, size_t count) {
  auto& rest = *static_cast<std::string_view*>(png_get_io_ptr(decoder));
  if (count > rest.size()) throw InputError("it is truncated");
  rest.remove_prefix(rest.copy(reinterpret_cast<char*>(out), count));
}

struct Decoder {
  png_structp png = png_create_read_struct(PNG_LIBPNG_VER_STRING, nullptr, Fail, Ignore);
  png_infop info = png_create_info_struct(png);

  Decoder() = default;
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;
  ~Decoder() { png_destroy_read_struct(&png, &info, nullptr); }
};

// ImageMagick's way to hold bytes as text: three lines of heading, then lines of hexadecimal digits.
std::string FromRawProfile(std::string_view text) {
  for (int line = 0; line < 3; ++line) text.remove_prefix(text.find('\n') + 1);
  std::string digits(text);
  std::erase_if(digits, [](char letter) { return letter <= ' '; });
  std::string bytes;
  for (size_t i = 0; i + 1 < digits.size(); i += 2) {
    uint8_t byte = 0;
    std::from_chars(&digits[i], &digits[i + 2], byte, 16);
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

// Call after the last row, since metadata may follow the pixels.
Orientation OrientationOf(png_structp png, png_infop info) {
  try {
    png_read_end(png, info);
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): the pixels are whole, whatever comes after them.
  }
  Orientation orientation;
  png_bytep exif = nullptr;
  if (png_uint_32 size = 0; png_get_eXIf_1(png, info, &size, &exif) != 0) {
    orientation.ReadExif({reinterpret_cast<const char*>(exif), size});
  }
  png_textp texts = nullptr;
  const int count = png_get_text(png, info, &texts, nullptr);
  for (const png_text& text : std::span(texts, count)) {
    const std::string_view key = text.key;
    if (key == "Raw profile type exif") orientation.ReadExif(FromRawProfile(text.text));
    if (key == "XML:com.adobe.xmp") orientation.ReadXmp(text.text);
  }
  return orientation;
}

}  // namespace

// libpng's simple interface would apply the file's gamma, which Pillow does not.
Image DecodePng(std::string_view bytes) {
  const Decoder decoder;
  png_structp png = decoder.png;
  png_infop info = decoder.info;
  if (info == nullptr) throw std::bad_alloc();
  png_set_read_fn(png, &bytes, Supply);
  png_set_user_limits(png, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
  png_read_info(png, info);
  const int64_t height = png_get_image_height(png, info);
  const int64_t width = png_get_image_width(png, info);
  CheckDeclaredSize(height, width);
  png_set_expand(png);
  png_set_scale_16(png);
  png_set_strip_alpha(png);
  const int passes = png_set_interlace_handling(png);
  png_read_update_info(png, info);

  Image image{.size = {.channels = png_get_channels(png, info), .height = height, .width = width}};
  image.pixels.resize(image.size.Values());
  for (int64_t row = 0; row < passes * height; ++row) {
    png_read_row(png, &image.pixels[row % height * width * image.size.channels], nullptr);
  }
  return OrientationOf(png, info).Upright(std::move(image));
}

}  // namespace ttq
