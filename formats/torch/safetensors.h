#pragma once

#include <map>
#include <string>
#include <string_view>

#include "formats/torch/saved_tensors.h"

namespace ttq {

bool IsSafetensors(std::string_view bytes);

// Throws InputError with `name` and the cause.
SavedTensors ParseSafetensors(std::string_view bytes, const std::string& name);

using StoredTensors = std::map<std::string, StoredTensor>;

std::string WriteSafetensors(const StoredTensors& tensors, const std::map<std::string, std::string>& metadata);

}  // namespace ttq
