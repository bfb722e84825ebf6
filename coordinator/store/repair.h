#pragma once

#include <string>
#include <vector>

#include "coordinator/store/survey.h"

namespace ttq {

// Replaces the state's database by one that holds all that is whole, and deletes nothing: the old one and the damaged
// files are set aside. Returns sentences on what it did, and on what is left to the user. Hold the state's lock.
std::vector<std::string> Repair(const fs::path& state, Survey& survey);

}  // namespace ttq
