#pragma once

#include <string_view>

#include "base/error.h"

namespace ttq {

inline void Require(bool condition, std::string_view problem) {
  if (!condition) throw InputError("{}", problem);
}

}  // namespace ttq
