#pragma once

#include "ttq/v1/worker_api.pb.h"

namespace ttq {

// By validation error, or without that, test error. One that was not evaluated is the worst.
inline bool IsBetter(const v1::Snapshot& one, const v1::Snapshot& other) {
  if (!one.has_error() || !other.has_error()) return one.has_error();
  return one.has_validation_error() ? one.validation_error() < other.validation_error() : one.error() < other.error();
}

}  // namespace ttq
