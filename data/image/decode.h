#pragma once

#include <string_view>

#include "base/file.h"
#include "data/image/image.h"

namespace ttq {

// Decodes JPEG, PNG or WebP, told apart by content, to upright 8-bit grey or RGB. Alpha is dropped, as torchvision
// drops it. Unless `enough` is 0, a JPEG may come out smaller, but with sides of at least that. Throws InputError with
// the cause, whatever part is needed.
Image DecodeImage(std::string_view bytes, int64_t enough = 0, const NeededPart& needed = {});

constexpr uint64_t kMaxImageFileBytes = uint64_t{1} << 30;

// The errors of these two name the file.
Image DecodeImageFile(std::string_view bytes, const fs::path& path, int64_t enough, const NeededPart& needed = {});
Image ReadImageFile(const fs::path& path, int64_t enough = 0);

}  // namespace ttq
