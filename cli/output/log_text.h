#pragma once

#include <string>

#include "ttq/v1/trial.pb.h"

namespace ttq {

// With its time and its source, fit for a terminal.
std::string LogText(const v1::LogLine& line);

}  // namespace ttq
