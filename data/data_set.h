#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/file.h"
#include "data/examples.h"

namespace ttq {

// All that the rest of ttq knows of a data set's format.
struct DataTraits {
  // Each read decodes an image, as from a JPEG file, and sizes and channels may differ. Else the images are pixels in
  // memory, all of one size.
  bool is_encoded = false;
  // Else the classes are mere numbers, which data.classes names by position.
  bool names_classes = true;
  // Its folders decide what is a set and what a class, so ReadOptions can change both.
  bool has_class_folders = false;
  // The default of data.flip.
  bool flips = true;
  // data.crop_padding is on by default. For encoded images it is anyway, if they have the network's size.
  bool pads = false;
};

struct DataSet {
  DataTraits traits;
  Examples train;
  // These two are empty where the files have no such set.
  Examples test;
  Examples validation;
  std::vector<std::string> classes;
  // Of all its examples, if the test set was split off them.
  std::optional<uint32_t> unsplit_fingerprint;
  // What was left out or guessed, for the caller to show.
  std::vector<std::string> warnings;

  // Each with its name for messages.
  std::array<std::pair<std::string_view, const Examples*>, 3> Sets() const {
    return {{{"training", &train}, {"test", &test}, {"validation", &validation}}};
  }
  // Adds a warning if there is a test set, and it lacks some of the training set's classes.
  void WarnIfTestLacksClasses();
};

// What a format may need to know besides the path.
struct ReadOptions {
  // If all subfolders are among these, they are classes even though they look like sets.
  std::vector<std::string> classes;
  // Finds the sets and classes that the first release found, whose checkpoints and models rest on them.
  bool of_first_release = false;
};

// Where the data set is: at the path, or in one of its usual subfolders. Reads no more than it must. Throws InputError
// if no format in data/formats/ finds one.
fs::path FindDataSet(const fs::path& path);

// Detects the format, and logs nothing. Throws InputError, naming the file, if anything is missing or damaged.
DataSet ReadDataSet(const fs::path& path, const ReadOptions& options = {});

}  // namespace ttq
