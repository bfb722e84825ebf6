#pragma once

#include "data/data_set.h"

namespace ttq {

// MNIST's layout: train- and t10k- (or test-) images-idx3-ubyte and labels-idx1-ubyte, each gzipped or not.
bool HasIdxFiles(const fs::path& folder);
DataSet ReadIdx(const fs::path& folder);

}  // namespace ttq
