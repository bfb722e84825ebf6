#include "data/image/resample.h"

#include <algorithm>
#include <array>
#include <span>

#include "base/processor.h"
#include "data/image/resample_avx2.h"

namespace ttq {
namespace {

uint8_t ToPixel(int32_t sum) { return static_cast<uint8_t>(std::min(sum >> Taps::kFractionBits, 255)); }

template <int kChannels>
void ResampleRow(const uint8_t* row, const Taps& columns, uint8_t* out) {
  for (int64_t x = 0; x < std::ssize(columns.firsts); ++x) {
    std::array<int32_t, kChannels> sums{};
    const uint8_t* pixel = row + (columns.firsts[x] * kChannels);
    for (const int32_t weight : std::span(columns.WeightsOf(x), columns.counts[x])) {
      for (int32_t& sum : sums) sum += weight * *pixel++;
    }
    for (const int32_t sum : sums) *out++ = ToPixel(sum + Taps::kHalf);
  }
}

}  // namespace

Image Resample(const Image& image, const Grid& grid) {
#ifdef __x86_64__
  // Beyond this, the vectors of weights would take much memory.
  constexpr double kLongestStep = 128;
  if (ThisProcessor().avx2 && grid.columns.step <= kLongestStep) {
    return ResampleWithAvx2(image, Taps(grid.rows, image.size.height), Taps(grid.columns, image.size.width));
  }
#endif
  return ResamplePortably(image, grid);
}

Image ResamplePortably(const Image& image, const Grid& grid) {
  const auto [channels, height, width] = image.size;
  const Taps rows(grid.rows, height);
  const Taps columns(grid.columns, width);
  const auto [top, bottom] = RangeRead(grid.rows, height);
  const int64_t stride = grid.columns.count * channels;
  std::vector<uint8_t> narrow((bottom - top) * stride);
  for (int64_t y = top; y < bottom; ++y) {
    (channels == 1 ? ResampleRow<1> : ResampleRow<3>)(&image.pixels[y * width * channels], columns,
                                                      &narrow[(y - top) * stride]);
  }

  Image result{.size = {.channels = channels, .height = grid.rows.count, .width = grid.columns.count}};
  result.pixels.resize(result.size.Values());
  std::vector<int32_t> sums(stride);
  for (int64_t y = 0; y < grid.rows.count; ++y) {
    std::ranges::fill(sums, Taps::kHalf);
    const uint8_t* row = &narrow[(rows.firsts[y] - top) * stride];
    for (const int32_t weight : std::span(rows.WeightsOf(y), rows.counts[y])) {
      for (int32_t& sum : sums) sum += weight * *row++;
    }
    std::ranges::transform(sums, &result.pixels[y * stride], ToPixel);
  }
  return result;
}

Window PartRead(const Grid& grid, const ImageSize& from) {
  const PixelRange rows = RangeRead(grid.rows, from.height);
  const PixelRange columns = RangeRead(grid.columns, from.width);
  return {.top = rows.begin, .left = columns.begin, .bottom = rows.end, .right = columns.end};
}

Grid GridOfScaled(const ImageSize& from, const ImageSize& scaled, const Window& part) {
  const auto axis = [](int64_t old_length, int64_t length, int64_t begin, int64_t end) {
    const double step = static_cast<double>(old_length) / static_cast<double>(length);
    return Sampling{.origin = static_cast<double>(begin) * step, .step = step, .count = end - begin};
  };
  return {.rows = axis(from.height, scaled.height, part.top, part.bottom),
          .columns = axis(from.width, scaled.width, part.left, part.right)};
}

// A part's origin changes only the doubles' errors in a weight, before that is rounded to a whole number. With m the
// shorter and n the longer of an axis' two lengths, and r the reach, those errors stay below m / 2^25. The exact weight
// is 2^22 times a fraction whose denominator is at most 4nr, so it lies at least 1 / 8nr from any half. Both therefore
// round alike if mnr, which is at most n^2, is below 2^22.
bool ScalesAlikeInParts(const ImageSize& from, const ImageSize& scaled) {
  return std::max({from.height, from.width, scaled.height, scaled.width}) < (1 << 11);
}

}  // namespace ttq
