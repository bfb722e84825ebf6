#pragma once

#include <algorithm>
#include <span>

#include "cli/command.h"
#include "ttq/v1/user_api.pb.h"

namespace ttq {

// 0 if no trial failed or was cancelled.
inline int ExitStatusOf(std::span<const v1::Result> results) {
  const auto went_wrong = [](v1::State state) { return state == v1::STATE_FAILED || state == v1::STATE_CANCELLED; };
  return std::ranges::any_of(results, went_wrong, &v1::Result::state) ? kExitFailed : 0;
}

}  // namespace ttq
