#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/file.h"

namespace ttq {

// If an ONNX file keeps tensors in other files of its `folder`, returns it with those inside. Throws InputError.
std::optional<std::string> InlineExternalData(std::string_view bytes, const fs::path& folder, const std::string& name);

}  // namespace ttq
