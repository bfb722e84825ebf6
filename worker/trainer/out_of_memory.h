#pragma once

#include <exception>
#include <optional>
#include <string>

#include "data/image/image.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

// Whether an error of the standard library or of LibTorch means that memory ran out.
bool IsOutOfMemory(const std::exception& error);

// Says so, and what to lower. `size` is the network's input, once that is known.
std::string DescribeOutOfMemory(const std::exception& error, const v1::Spec& spec,
                                const std::optional<ImageSize>& size);

}  // namespace ttq
