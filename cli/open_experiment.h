#pragma once

#include <span>
#include <string>

#include "spec/spec_file.h"

namespace ttq {

// Reads an experiment file with its --set, and prints its warnings.
SpecFile OpenExperiment(const fs::path& path, std::span<const std::string> overrides);

}  // namespace ttq
