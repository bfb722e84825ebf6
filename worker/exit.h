#pragma once

#include <string_view>

#include "base/text.h"
#include "ttq/v1/worker_api.pb.h"

namespace ttq {

inline v1::Exit MakeExit(v1::Outcome outcome, std::string_view message) {
  v1::Exit exit;
  exit.set_outcome(outcome);
  exit.set_message(ValidUtf8(message));
  return exit;
}

inline v1::Exit SuspendedExit() { return MakeExit(v1::OUTCOME_INTERRUPTED, "It was asked to leave."); }

}  // namespace ttq
