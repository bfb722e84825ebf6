#pragma once

#include <string>
#include <string_view>

#include "formats/torch/saved_tensors.h"

namespace ttq {

bool IsSafetensors(std::string_view bytes);

// Throws InputError with `name` and the cause.
SavedTensors ParseSafetensors(std::string_view bytes, const std::string& name);

}  // namespace ttq
