#pragma once

#include <optional>
#include <string>
#include <vector>

#include "data/data_set.h"

namespace ttq {

// One way to store a data set. data/formats/NAME.cc returns it from Format, in the namespace ttq::data_formats::NAME.
struct DataFormat {
  // For messages, such as "CIFAR" and "data_batch_1.bin and so on".
  std::string name;
  std::string example;

  // Where the data set is, if the file or folder holds one in this format: at that very path, or below it. Is called
  // often, so it goes by names where it can. May throw InputError to say what the path lacks.
  std::optional<fs::path> (*detect)(const fs::path& path);
  // Subfolders in which archives and downloaders put a data set. Each list is of copies of one data set, the best
  // first.
  std::vector<std::vector<std::string>> usual_folders;
  // No file marks the format, so it is tried only on a folder, and only if no other is there or in a usual folder.
  bool is_last_resort = false;

  // Reads what `detect` found, and leaves the result's traits to the caller. Throws InputError, naming the file.
  DataSet (*open)(const fs::path& path, const ReadOptions& options);
  DataTraits traits;
};

// Those that data/CMakeLists.txt lists, in the order in which they are tried.
const std::vector<DataFormat>& DataFormats();

}  // namespace ttq
