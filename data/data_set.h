#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/file.h"
#include "data/examples.h"

namespace ttq {

enum class DataFormat : uint8_t { kCifar, kIdx, kImageFolders };

struct DataSet {
  DataFormat format;
  Examples train;
  // These two are empty where the files have no such set.
  Examples test;
  Examples validation;
  std::vector<std::string> classes;
  // Of all its examples, if the test set was split off them.
  std::optional<uint32_t> unsplit_fingerprint;
};

// The folder, or its usual subfolder, that has a data set's files. Reads no more than it must. Throws InputError if
// neither has.
fs::path FindDataSet(const fs::path& folder);

// Detects the format. Throws InputError, naming the file, if anything is missing or damaged.
DataSet ReadDataSet(const fs::path& folder);

}  // namespace ttq
