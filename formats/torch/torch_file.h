#pragma once

#include <string>
#include <string_view>

#include "formats/torch/saved_tensors.h"

namespace ttq {

bool IsTorchFile(std::string_view bytes);

// Lists the tensors in all dicts and lists that torch.save wrote, in the zip or the legacy format, without running
// anything from the file. Throws InputError with `name` and the cause.
SavedTensors ParseTorchFile(std::string_view bytes, const std::string& name);

}  // namespace ttq
