#pragma once

#include <string_view>

#include "data/image/image.h"

namespace ttq {

// See DecodeImage.
Image DecodePng(std::string_view bytes);

}  // namespace ttq
