#pragma once

#include <functional>

#include "cli/client.h"

namespace ttq {

// `fetch_command` gives the shell command that gets a trial's model. Returns the recommended trial, or "".
std::string WriteReport(Client& client, const std::string& id, const fs::path& path,
                        const std::function<std::string(const std::string& trial)>& fetch_command);

}  // namespace ttq
