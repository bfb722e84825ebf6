#pragma once

#include <string_view>

#include "data/image/image.h"

namespace ttq {

// See DecodeImage.
Image DecodeJpeg(std::string_view bytes, int64_t enough, const NeededPart& needed);

// The same by libjpeg alone, which is slower. DecodeJpeg leaves all unusual and damaged files to this.
Image DecodeJpegPlainly(std::string_view bytes, int64_t enough);

}  // namespace ttq
