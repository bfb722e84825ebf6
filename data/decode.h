#pragma once

#include <string_view>

#include "base/file.h"
#include "data/image.h"

namespace ttq {

// Decodes JPEG, PNG or WebP, told apart by content, to upright 8-bit grey or RGB. Alpha is dropped, as torchvision
// drops it. Unless `enough` is 0, a JPEG may come out smaller, but with sides of at least that. Throws InputError with
// the cause.
Image DecodeImage(std::string_view bytes, int64_t enough = 0);

// Its errors name the file.
Image ReadImageFile(const fs::path& path, int64_t enough = 0);

}  // namespace ttq
