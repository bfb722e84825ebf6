#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/file.h"
#include "spec/plan.h"

namespace ttq {

// An experiment file that has passed every check that needs no data.
struct SpecFile {
  v1::Spec spec;
  std::vector<PlannedTrial> trials;
  // For each value of model.init, model.onnx or distill.teacher that names a file, what to upload.
  std::map<std::string, fs::path> weight_files;
  // Holds those that had to be put together.
  std::shared_ptr<TempFolder> scratch;
  std::vector<std::string> warnings;
  // Where each key was given, as "FILE:LINE" or "--set". "" stands for the file as a whole.
  std::map<std::string, std::string> places;

  // The place of the key, else that of its section, else the file.
  const std::string& PlaceOf(const std::string& key) const;
};

// The keys and values that these KEY=VALUE set. Throws InputError.
google::protobuf::Struct ReadSettings(std::span<const std::string> overrides);

// Reads YAML or JSON and applies the `overrides`, each KEY=VALUE. Throws InputError with the file, the line, the key,
// the value and what is allowed.
SpecFile LoadSpecFile(const fs::path& path, std::span<const std::string> overrides = {});

}  // namespace ttq
