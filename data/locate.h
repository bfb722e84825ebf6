#pragma once

#include <span>

#include "base/file.h"

namespace ttq {

// Finds a data set at `path`, which starts at `base_dir` if it is relative, and is then also tried under each root.
// Given any roots, what is found must lie under one, with links resolved. Throws InputError with what was tried.
fs::path LocateData(const fs::path& path, const fs::path& base_dir, std::span<const fs::path> roots);

// Walks the whole folder, and throws InputError, naming the root to add, if a link in it leads out of the roots.
void CheckLinksStayWithin(const fs::path& folder, std::span<const fs::path> roots);

}  // namespace ttq
