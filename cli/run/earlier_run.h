#pragma once

#include <string>

#include "cli/client.h"

namespace ttq {

// Finds the experiment that an earlier `ttq run` made of the same settings, weights and data, and resumes it, or
// submits a new one. Sets all others aside, says what it does, and returns the id.
std::string ResumeOrSubmit(Client& client, const SpecFile& file);

}  // namespace ttq
