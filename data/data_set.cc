#include "data/data_set.h"

#include <unistd.h>

#include <algorithm>
#include <optional>

#include "base/error.h"
#include "base/text.h"
#include "data/formats/format.h"
#include "formats/class_names.h"

namespace ttq {
namespace {

struct Found {
  const DataFormat* format;
  fs::path path;
};

// Among the formats that their files mark.
std::optional<Found> Recognize(const fs::path& path) {
  std::error_code missing;
  if (access(path.c_str(), fs::is_directory(path, missing) ? X_OK : F_OK) != 0) return std::nullopt;
  for (const DataFormat& format : DataFormats()) {
    if (format.is_last_resort) continue;
    if (const std::optional<fs::path> found = format.detect(path)) return Found{.format = &format, .path = *found};
  }
  return std::nullopt;
}

std::optional<Found> RecognizeFirstOf(const fs::path& folder, const std::vector<std::string>& subfolders) {
  for (const std::string& name : subfolders) {
    std::error_code missing;
    if (!fs::is_directory(folder / name, missing)) continue;
    if (std::optional<Found> found = Recognize(folder / name)) return found;
  }
  return std::nullopt;
}

std::optional<Found> FindInUsualFolders(const fs::path& folder) {
  std::optional<Found> found;
  for (const DataFormat& format : DataFormats()) {
    for (const std::vector<std::string>& copies : format.usual_folders) {
      const std::optional<Found> copy = RecognizeFirstOf(folder, copies);
      if (!copy) continue;
      if (found) {
        throw InputError("{} holds more than one data set; name {} or {}", folder.string(), found->path.string(),
                         copy->path.string());
      }
      found = copy;
    }
  }
  return found;
}

Found Find(const fs::path& path) {
  if (const std::optional<Found> found = Recognize(path)) return *found;
  std::error_code error;
  if (!fs::is_directory(path, error)) throw InputError("{} is not a folder", path.string());
  if (access(path.c_str(), X_OK) != 0) throw InputError("{} cannot be entered: {}", path.string(), SystemError());
  if (const std::optional<Found> found = FindInUsualFolders(path)) return *found;
  std::vector<std::string> known;
  for (const DataFormat& format : DataFormats()) {
    if (const std::optional<fs::path> found = format.is_last_resort ? format.detect(path) : std::nullopt) {
      // It may be a subfolder, in which no other format has looked yet.
      return Recognize(*found).value_or(Found{.format = &format, .path = *found});
    }
    known.push_back(fmt::format("{} ({})", format.name, format.example));
  }
  throw InputError("{} holds no data set that ttq knows: not {}", path.string(), JoinChoices(known));
}

}  // namespace

fs::path FindDataSet(const fs::path& path) { return Find(path).path; }

DataSet ReadDataSet(const fs::path& path, const ReadOptions& options) {
  const Found found = Find(path);
  DataSet data = found.format->open(found.path, options);
  data.traits = found.format->traits;
  data.WarnIfTestLacksClasses();
  return data;
}

void DataSet::WarnIfTestLacksClasses() {
  if (test.size() == 0) return;
  std::vector<bool> is_lacking(classes.size());
  for (const Examples::Item& item : train.items) is_lacking[item.label] = true;
  for (const Examples::Item& item : test.items) is_lacking[item.label] = false;
  std::vector<std::string> lacking;
  for (size_t label = 0; label < classes.size(); ++label) {
    if (is_lacking[label]) lacking.push_back(classes[label]);
  }
  if (lacking.empty()) return;
  warnings.push_back(fmt::format("The test set has no image of {}, so the error covers only {} of the {} classes",
                                 SomeNames(lacking), classes.size() - lacking.size(), classes.size()));
}

}  // namespace ttq
