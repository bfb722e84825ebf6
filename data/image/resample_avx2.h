#pragma once

#include "data/image/image.h"
#include "data/image/taps.h"

namespace ttq {

// See Resample. Only for an x86-64 processor that has AVX2.
Image ResampleWithAvx2(const Image& image, const Taps& rows, const Taps& columns);

}  // namespace ttq
