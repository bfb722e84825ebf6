#pragma once

#include <span>

#include "cli/command.h"

namespace ttq {

// Runs the command that the words name, or prints the help or what is wrong with them. Returns the exit status.
int RunCommandLine(std::span<const Command> commands, int argc, const char* const* argv);

}  // namespace ttq
