#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "ttq/v1/graph.pb.h"

namespace ttq {

// The one spelling of a built-in network: "resnet20" for "ResNet-20". Throws InputError, worded to follow "model.arch
// is X, but ".
std::string CanonicalArchitecture(std::string_view name);

bool IsTransformer(std::string_view name);

// The height and width that it was designed for.
int64_t UsualImageSize(std::string_view name);
// Whether its weights suit any image size, once position embeddings are resampled.
bool TakesAnySize(std::string_view name);

// Throws InputError if the input is too small for it.
v1::Graph BuildArchitecture(std::string_view name, const v1::Shape& input, int64_t classes);

}  // namespace ttq
