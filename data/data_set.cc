#include "data/data_set.h"

#include <unistd.h>

#include <algorithm>
#include <optional>

#include "base/error.h"
#include "data/formats/cifar.h"
#include "data/formats/idx.h"
#include "data/formats/image_folder.h"
#include "data/formats/layout.h"
#include "formats/class_names.h"

namespace ttq {
namespace {

bool HasArrays(const fs::path& folder) {
  return access(folder.c_str(), X_OK) == 0 && (HasCifarFiles(folder) || HasIdxFiles(folder));
}

// Where CIFAR's archives and torchvision put each data set, under the folder that they are given.
std::optional<fs::path> FindBelow(const fs::path& folder) {
  const std::vector<std::vector<std::string>> data_sets = {{"cifar-10-batches-bin", "cifar-10-batches-py"},
                                                           {"cifar-100-binary", "cifar-100-python"},
                                                           {"raw"},
                                                           {"MNIST/raw"},
                                                           {"FashionMNIST/raw"},
                                                           {"KMNIST/raw"}};
  std::optional<fs::path> found;
  for (const std::vector<std::string>& copies : data_sets) {
    const auto copy = std::ranges::find_if(copies, [&](const std::string& name) { return HasArrays(folder / name); });
    if (copy == copies.end()) continue;
    if (found) {
      throw InputError("{} holds more than one data set; name {} or {}", folder.string(), found->string(),
                       (folder / *copy).string());
    }
    found = folder / *copy;
  }
  return found;
}

}  // namespace

fs::path FindDataSet(const fs::path& folder) {
  std::error_code error;
  if (!fs::is_directory(folder, error)) throw InputError("{} is not a folder", folder.string());
  if (access(folder.c_str(), X_OK) != 0) throw InputError("{} cannot be entered: {}", folder.string(), SystemError());
  if (HasArrays(folder)) return folder;
  if (const std::optional<fs::path> found = FindBelow(folder)) return *found;
  if (const std::optional<fs::path> found = FindImageFolders(folder)) return *found;
  throw InputError(
      "{} holds no data set that ttq knows: not CIFAR (data_batch_1.bin and so on), IDX files (train-images-idx3-ubyte "
      "and so on) or images in a folder for each class (CLASS/ or train/CLASS/)",
      folder.string());
}

DataSet ReadDataSet(const fs::path& folder, const FolderRules& rules) {
  const fs::path found = FindDataSet(folder);
  const auto read_arrays = HasCifarFiles(found) ? ReadCifar : ReadIdx;
  DataSet data = HasArrays(found) ? read_arrays(found) : ReadImageFolders(found, rules);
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
