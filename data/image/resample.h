#pragma once

#include "data/image/image.h"
#include "data/image/taps.h"

namespace ttq {

// Where a new image's pixels lie in an old one.
struct Grid {
  Sampling rows;
  Sampling columns;
};

// Bilinear with antialiasing, rounded as Pillow does it, since that is what most weights were trained on.
Image Resample(const Image& image, const Grid& grid);
// The same pixels without vector instructions. Resample calls it on a processor that lacks AVX2.
Image ResamplePortably(const Image& image, const Grid& grid);

// The only pixels that count for the result.
Window PartRead(const Grid& grid, const ImageSize& from);

// For this part of the image that scaling `from` to `scaled` gives.
Grid GridOfScaled(const ImageSize& from, const ImageSize& scaled, const Window& part);

// Whether each such part is sure to have the same pixels as when it is cut out of the whole scaled image.
bool ScalesAlikeInParts(const ImageSize& from, const ImageSize& scaled);

}  // namespace ttq
