#include <algorithm>
#include <map>

#include "base/error.h"
#include "base/text.h"
#include "data/formats/file_source.h"
#include "data/formats/format.h"
#include "data/formats/layout.h"
#include "data/formats/listing.h"
#include "formats/class_names.h"

namespace ttq::data_formats::image_folder {
namespace {

// What is left out for one reason, which makes one warning.
struct Omissions {
  int64_t count = 0;
  fs::path first;

  void Add(const fs::path& folder, std::span<const std::string> names) {
    if (count == 0 && !names.empty()) first = folder / names[0];
    count += std::ssize(names);
  }
};

// A class's name, and the folder of its images in one set, from the root.
using ClassFolders = std::vector<std::pair<std::string, fs::path>>;

class Indexer {
 public:
  Indexer(const fs::path& root, const ReadOptions& options)
      : root_(root), of_first_release_(options.of_first_release), files_(std::make_shared<FileSource>(root)) {}

  // `set` is a subfolder, or "" for the root. The first set decides the classes.
  Examples ReadSet(const fs::path& set) {
    const Listing listing = List(root_ / set);
    // An archive of one set unpacks to train/train/.
    if (listing.folders == std::vector<std::string>{set.filename()}) return ReadSet(set / set.filename());
    if (!classes_.empty() && LacksLabels(set, listing)) return {.images = files_};
    strays_.Add(root_ / set, listing.images);
    ClassFolders folders;
    for (const std::string& name : listing.folders) folders.emplace_back(name, set / name);
    return ReadClasses(folders);
  }

  Examples ReadClasses(const ClassFolders& folders) {
    const Found found = FindImages(folders);
    if (classes_.empty()) classes_ = found.names;
    const NameMatch match = MatchNames(found.names, classes_);
    std::vector<std::pair<int64_t, Examples::Item>> turns;
    for (size_t i = 0; i < found.names.size(); ++i) {
      // The first release told Unicode's forms apart, so the very name goes first.
      const auto same = std::ranges::lower_bound(classes_, found.names[i]);
      const bool is_same = same != classes_.end() && *same == found.names[i];
      const int32_t label = is_same ? static_cast<int32_t>(same - classes_.begin()) : match.places[i];
      if (label == NameMatch::kNowhere) {
        throw InputError("{} is a class that the training set lacks. Move it away, or name it as one of {}.",
                         (root_ / found.folders[i]).string(), SomeNames(classes_));
      }
      for (int64_t turn = 0; turn < std::ssize(found.images[i]); ++turn) {
        turns.emplace_back(turn, Examples::Item{.image = found.images[i][turn], .label = label});
      }
    }
    std::ranges::stable_sort(turns, {}, [](const auto& entry) { return entry.first; });
    Examples examples{.images = files_};
    examples.items.reserve(turns.size());
    for (const auto& [turn, item] : turns) examples.items.push_back(item);
    return examples;
  }

  // Notes what a folder of sets holds beside them.
  void LeaveOutAllBut(const fs::path& folder, const SetFolders& sets) {
    const Listing listing = List(root_ / folder);
    if (!folder.empty()) strays_.Add(root_ / folder, listing.images);
    for (const std::string& name : listing.folders) {
      if (name != sets.train && name != sets.test && name != sets.validation) {
        no_sets_.push_back(root_ / folder / name);
      }
    }
  }

  void Finish(DataSet& data) {
    files_->Measure();
    const auto warn = [&](const Omissions& omissions, std::string_view noun, std::string_view why) {
      if (omissions.count == 0) return;
      warnings_.push_back(
          fmt::format("Leaving out {} {}, such as {}", Count(omissions.count, noun), why, omissions.first.string()));
    };
    warn(strays_, "image", "in no class folder");
    warn(others_, "file", "without an image's extension");
    if (!empty_.empty()) {
      warnings_.push_back(SomeNames(empty_) + (empty_.size() == 1 ? " holds no image, so it is no class"
                                                                  : " hold no image, so they are no classes"));
    }
    if (!no_sets_.empty()) {
      warnings_.push_back(fmt::format("Leaving out {}, which {} no train, val or test set with a folder for each class",
                                      SomeNames(no_sets_), no_sets_.size() == 1 ? "is" : "are"));
    }
    std::ranges::transform(classes_, std::back_inserter(data.classes), ValidUtf8);
    std::ranges::transform(warnings_, std::back_inserter(data.warnings), ValidUtf8);
  }

 private:
  // For each class that has images.
  struct Found {
    std::vector<std::string> names;
    std::vector<fs::path> folders;
    std::vector<std::vector<uint32_t>> images;
  };

  Found FindImages(const ClassFolders& folders) {
    Found found;
    std::map<std::string, size_t> places;
    for (const auto& [name, folder] : folders) {
      std::vector<uint32_t> images;
      std::vector<fs::path> above = {fs::canonical(root_), fs::canonical((root_ / folder).parent_path())};
      AddImages(folder, above, images);
      if (images.empty()) {
        if (classes_.empty()) empty_.push_back(root_ / folder);
        continue;
      }
      const auto [place, is_new] = places.emplace(of_first_release_ ? name : NormalName(name), found.names.size());
      if (is_new) {
        found.names.push_back(name);
        found.folders.push_back(folder);
        found.images.emplace_back();
      }
      std::ranges::copy(images, std::back_inserter(found.images[place->second]));
    }
    return found;
  }

  // As Tiny ImageNet's test/images/ does.
  bool LacksLabels(const fs::path& set, const Listing& listing) {
    const std::vector<std::string> inner = FoldersWithImages(root_ / set, listing);
    if (inner.size() != 1 || MatchNames(inner, classes_).FoundAll() || of_first_release_) return false;
    warnings_.push_back(
        fmt::format("Leaving out {}, a set without labels: its images lie in {}/, and not in a folder for each class",
                    (root_ / set).string(), inner[0]));
    return true;
  }

  void AddImages(const fs::path& folder, std::vector<fs::path>& above, std::vector<uint32_t>& images) {
    const fs::path real_path = fs::canonical(root_ / folder);
    // A link may lead back up.
    if (std::ranges::count(above, real_path) > 0) return;
    const Listing listing = List(root_ / folder);
    for (const std::string& name : listing.images) images.push_back(files_->Add(folder.string() + "/" + name));
    others_.Add(root_ / folder, listing.others);
    above.push_back(real_path);
    for (const std::string& name : listing.folders) AddImages(folder / name, above, images);
    above.pop_back();
  }

  fs::path root_;
  bool of_first_release_;
  std::shared_ptr<FileSource> files_;
  // Sorted.
  std::vector<std::string> classes_;
  Omissions strays_;
  Omissions others_;
  std::vector<std::string> empty_;
  std::vector<std::string> no_sets_;
  std::vector<std::string> warnings_;
};

// Lists the files, and reads none. Each set takes its classes in turn, so that its first examples hold all of them.
DataSet Open(const fs::path& folder, const ReadOptions& options) {
  const Layout layout = FindLayout(folder, options);
  Indexer indexer(folder, options);
  const auto read = [&](std::optional<std::string> SetFolders::* role) {
    if (const std::optional<std::string>& set = layout.sets.*role) return indexer.ReadSet(*set);
    ClassFolders folders;
    for (const auto& [name, sets] : layout.sets_by_class) {
      if (const std::optional<std::string>& set = sets.*role) folders.emplace_back(name, fs::path(name) / *set);
    }
    return indexer.ReadClasses(folders);
  };
  DataSet data;
  if (!layout.sets.train && layout.sets_by_class.empty()) {
    data.train = indexer.ReadSet("");
  } else {
    data.train = read(&SetFolders::train);
    data.test = read(&SetFolders::test);
    const bool has_test = options.of_first_release ? layout.sets.test.has_value() : data.test.size() > 0;
    (has_test ? data.validation : data.test) = read(&SetFolders::validation);
  }
  if (layout.sets.train) indexer.LeaveOutAllBut("", layout.sets);
  for (const auto& [name, sets] : layout.sets_by_class) indexer.LeaveOutAllBut(name, sets);
  if (layout.warning) data.warnings.push_back(ValidUtf8(*layout.warning));
  indexer.Finish(data);
  if (data.train.size() == 0) {
    throw InputError("The training images in {} have no labels. Put them into a folder for each class.",
                     folder.string());
  }
  return data;
}

}  // namespace

DataFormat Format() {
  return {.name = "images in a folder for each class",
          .example = "CLASS/ or train/CLASS/",
          .detect = FindImageFolders,
          .is_last_resort = true,
          .open = Open,
          .traits = {.is_encoded = true, .has_class_folders = true}};
}

}  // namespace ttq::data_formats::image_folder
