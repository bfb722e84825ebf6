#pragma once

#include "data/data_set.h"

namespace ttq {

// CIFAR-10 and CIFAR-100, each in its binary or its Python version.
bool HasCifarFiles(const fs::path& folder);
DataSet ReadCifar(const fs::path& folder);

}  // namespace ttq
