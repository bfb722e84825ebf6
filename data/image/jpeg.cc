#include "data/image/jpeg.h"

// libjpeg's headers need these two first, and in this order.
// clang-format off
#include <cstdio>
#include <jpeglib.h>
#include <jerror.h>
// It declares the place where another Huffman decoder plugs in. Not every system installs it.
#if __has_include(<jpegint.h>)
#include <jpegint.h>
#endif
// clang-format on

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <utility>

#include "base/error.h"
#include "data/image/jpeg_scan.h"
#include "data/image/orientation.h"

namespace ttq {
namespace {

// Upsampled colour depends on a pixel's neighbours, so it differs at the edge of a cropped row.
constexpr int64_t kColumnsOfMargin = 8;

// What libjpeg's callbacks reach.
struct ClientData {
  bool lacks_end = false;
  std::optional<JpegScan> scan;
};

ClientData& ClientDataOf(const auto* decoder) { return *static_cast<ClientData*>(decoder->client_data); }

// libjpeg holds no lock and no memory outside the decoder, so unwinding through it is as safe as its own longjmp.
[[noreturn]] void Fail(j_common_ptr decoder) {
  std::array<char, JMSG_LENGTH_MAX> message{};
  decoder->err->format_message(decoder, message.data());
  throw InputError("{}", message.data());
}

// After these warnings libjpeg would make pixels up. Others, such as stray bytes between markers, are harmless.
void Warn(j_common_ptr decoder, int level) {
  const int code = decoder->err->msg_code;
  if (code == JWRN_JPEG_EOF) ClientDataOf(decoder).lacks_end = true;
  if (level < 0 && (code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE || code == JWRN_MUST_RESYNC)) Fail(decoder);
}

Orientation OrientationOf(const jpeg_decompress_struct& decoder) {
  Orientation orientation;
  for (jpeg_saved_marker_ptr marker = decoder.marker_list; marker != nullptr; marker = marker->next) {
    const std::string_view bytes(reinterpret_cast<const char*>(marker->data), marker->data_length);
    if (bytes.starts_with("Exif")) orientation.ReadExif(bytes);
    if (bytes.starts_with("http://ns.adobe.com/xap/1.0/")) orientation.ReadXmp(bytes);
  }
  return orientation;
}

// For a file without its end marker. Warn notices a cut within a scan, but not one between two scans.
bool IsWhole(const jpeg_decompress_struct& decoder) {
  // Arithmetic coding may leave out any number of last bytes, so only the marker tells that a scan is whole.
  if (decoder.arith_code != FALSE) return false;
  for (int component = 0; component < decoder.num_components; ++component) {
    // A component gets its table with its first scan.
    if (decoder.comp_info[component].quant_table == nullptr) return false;
    if (decoder.progressive_mode != FALSE && std::ranges::count(decoder.coef_bits[component], 0) < DCTSIZE2) {
      return false;
    }
  }
  return true;
}

// Files hold the inks inverted, as Photoshop writes them.
Image FromCmyk(Image image) {
  const int64_t count = image.size.height * image.size.width;
  for (int64_t i = 0; i < count; ++i) {
    const int white = image.pixels[(4 * i) + 3];
    for (int channel = 0; channel < 3; ++channel) {
      image.pixels[(3 * i) + channel] = ((image.pixels[(4 * i) + channel] * white) + 127) / 255;
    }
  }
  image.size.channels = 3;
  image.pixels.resize(image.size.Values());
  return image;
}

#if __has_include(<jpegint.h>)
JpegScan::Table TableOf(const JHUFF_TBL& table) {
  return {.counts = std::span(table.bits).subspan<1>(), .symbols = table.huffval};
}

// Puts a JpegScan in the place of libjpeg's Huffman decoder, if the file is of the usual kind. libjpeg has checked its
// tables by now.
void PlugInScan(jpeg_decompress_struct& decoder) {
  if (decoder.arith_code != FALSE || jpeg_has_multiple_scans(&decoder) != FALSE) return;
  // Newer versions also read lossless files, whose scans have no coefficients.
  if (decoder.Ss != 0 || decoder.Se != DCTSIZE2 - 1) return;
  // Rarer samplings are not worth the risk that libjpeg crops them wrongly.
  if (decoder.max_h_samp_factor > 2 || decoder.max_v_samp_factor > 2) return;
  std::vector<JpegScan::Component> components;
  for (const jpeg_component_info* component : std::span(decoder.cur_comp_info).first(decoder.comps_in_scan)) {
    components.push_back({.dc = TableOf(*decoder.dc_huff_tbl_ptrs[component->dc_tbl_no]),
                          .ac = TableOf(*decoder.ac_huff_tbl_ptrs[component->ac_tbl_no]),
                          .blocks = component->MCU_blocks});
  }
  const std::string_view bytes(reinterpret_cast<const char*>(decoder.src->next_input_byte),
                               decoder.src->bytes_in_buffer);
  ClientDataOf(&decoder).scan.emplace(bytes, components, int64_t{decoder.MCUs_per_row} * decoder.MCU_rows_in_scan,
                                      decoder.restart_interval);
  decoder.entropy->decode_mcu = [](j_decompress_ptr self, JBLOCKROW* blocks) -> boolean {
    JpegScan& scan = *ClientDataOf(self).scan;  // NOLINT(bugprone-unchecked-optional-access): it was set above.
    if (blocks == nullptr) {
      scan.SkipUnit();
    } else {
      std::array<int16_t*, D_MAX_BLOCKS_IN_MCU> coefficients{};
      for (int i = 0; i < self->blocks_in_MCU; ++i) coefficients[i] = *blocks[i];
      scan.ReadUnit(coefficients.data());
    }
    return TRUE;
  };
}
#else
void PlugInScan(jpeg_decompress_struct& /*decoder*/) {}
#endif

void ReadPixels(jpeg_decompress_struct& decoder, const Window& part, Image& image) {
  const auto [channels, height, width] = image.size;
  auto left = static_cast<JDIMENSION>(std::max<int64_t>(part.left - kColumnsOfMargin, 0));
  auto columns = static_cast<JDIMENSION>(std::min(part.right + kColumnsOfMargin, width) - left);
  // It widens the part to whole blocks.
  if (std::cmp_less(columns, width)) jpeg_crop_scanline(&decoder, &left, &columns);
  if (part.top > 0) jpeg_skip_scanlines(&decoder, part.top);
  std::vector<uint8_t*> rows(part.bottom);
  for (int64_t y = part.top; y < part.bottom; ++y) rows[y] = &image.pixels[((y * width) + left) * channels];
  while (std::cmp_less(decoder.output_scanline, part.bottom)) {
    jpeg_read_scanlines(&decoder, &rows[decoder.output_scanline], part.bottom - decoder.output_scanline);
  }
}

// Without `needed`, libjpeg does all the work. With it, this may throw JpegScan::Irregular.
Image Decode(std::string_view bytes, int64_t enough, const NeededPart* needed) {
  jpeg_error_mgr errors{};
  jpeg_decompress_struct decoder{};
  ClientData client;
  decoder.client_data = &client;
  decoder.err = jpeg_std_error(&errors);
  errors.error_exit = Fail;
  errors.emit_message = Warn;
  const std::unique_ptr<jpeg_decompress_struct, decltype(&jpeg_destroy_decompress)> owner(&decoder,
                                                                                          jpeg_destroy_decompress);
  jpeg_create_decompress(&decoder);
  jpeg_mem_src(&decoder, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size());
  jpeg_save_markers(&decoder, JPEG_APP0 + 1, 0xFFFF);
  jpeg_read_header(&decoder, TRUE);
  CheckDeclaredSize(decoder.image_height, decoder.image_width);
  if (decoder.num_components == 2 || decoder.num_components > 4) throw InputError("its colour space is unknown");
  const Orientation orientation = OrientationOf(decoder);
  const int64_t shorter = std::min(decoder.image_height, decoder.image_width);
  while (enough > 0 && decoder.scale_denom < 8 && shorter / decoder.scale_denom >= 2 * enough) decoder.scale_denom *= 2;

  jpeg_start_decompress(&decoder);
  Image image{
      .size = {.channels = decoder.output_components, .height = decoder.output_height, .width = decoder.output_width}};
  image.pixels.resize(image.size.Values());
  if (needed != nullptr) PlugInScan(decoder);
  if (client.scan) {
    ImageSize stored = image.size;
    stored.channels = std::min<int64_t>(stored.channels, 3);
    ReadPixels(decoder, orientation.StoredPart(stored, *needed), image);
    // Damage below the part makes the file unreadable too.
    client.scan->SkipRest();
  } else {
    ReadPixels(decoder, Window::Whole(image.size), image);
  }
  if (client.lacks_end && !IsWhole(decoder)) throw InputError("it is truncated");
  if (image.size.channels == 4) image = FromCmyk(std::move(image));
  return orientation.Upright(std::move(image));
}

}  // namespace

Image DecodeJpeg(std::string_view bytes, int64_t enough, const NeededPart& needed) {
  try {
    return Decode(bytes, enough, &needed);
  } catch (const JpegScan::Irregular&) {
    return DecodeJpegPlainly(bytes, enough);
  }
}

Image DecodeJpegPlainly(std::string_view bytes, int64_t enough) { return Decode(bytes, enough, nullptr); }

}  // namespace ttq
