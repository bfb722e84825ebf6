#pragma once

#include "data/data_set.h"

namespace ttq {

// Lists the files, and reads none. Each set takes its classes in turn, so that its first examples hold all of them.
DataSet ReadImageFolders(const fs::path& folder, const FolderRules& rules);

}  // namespace ttq
