#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "data/data_set.h"

// Tells which folders of images are sets, and which are classes. docs/reference/data.md has the rules.
namespace ttq {

enum class SetRole : uint8_t { kNone, kTrain, kTest, kValidation };

// By the words in a folder's name, as in trainingSet, val2017 and seg_test. But bullet_train has such a word too.
SetRole RoleInName(std::string_view name);

// Names of subfolders. Without `train`, there are no others.
struct SetFolders {
  std::optional<std::string> train;
  std::optional<std::string> test;
  std::optional<std::string> validation;
};

struct Layout {
  // As in train/CLASS/.
  SetFolders sets;
  // As in CLASS/train/. Then it has each class.
  std::map<std::string, SetFolders> sets_by_class;
  std::optional<std::string> warning;
};

// If the result has no sets, the subfolders are classes. Throws InputError, with the way out, if they look
// like sets all the same.
Layout FindLayout(const fs::path& folder, const ReadOptions& options);

// The folder, or its only subfolder, that has images in folders. Throws InputError for images that lack class folders.
std::optional<fs::path> FindImageFolders(const fs::path& folder);

}  // namespace ttq
