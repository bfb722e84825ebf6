#include "data/image_folder.h"

#include <algorithm>
#include <array>

#include "base/bytes.h"
#include "base/error.h"
#include "base/log.h"
#include "base/sealed_file.h"
#include "base/text.h"
#include "data/decode.h"

namespace ttq {
namespace {

using Names = std::span<const std::string_view>;

constexpr auto kTrainNames = std::to_array<std::string_view>({"train", "training"});
constexpr auto kValidationNames = std::to_array<std::string_view>({"val", "valid", "validation", "eval", "dev"});
constexpr auto kTestNames = std::to_array<std::string_view>({"test", "testing"});
// With those that cannot be decoded, so that they are counted as unreadable and not passed over.
constexpr auto kExtensions =
    std::to_array<std::string_view>({"jpg", "jpeg", "jpe", "jfif", "png", "webp", "avif", "bmp", "gif", "heic", "heif",
                                     "jxl", "pgm", "ppm", "tif", "tiff"});
constexpr auto kClutter = std::to_array<std::string_view>(
    {"__macosx", "__pycache__", "@eadir", "$recycle.bin", "lost+found", "thumbs.db", "desktop.ini", "icon\r"});

bool IsOneOf(std::string_view name, Names names) { return std::ranges::count(names, Lower(name)) > 0; }

// What a folder shows, each in the order of Python's sorted().
struct Listing {
  std::vector<std::string> folders;
  std::vector<std::string> images;
  std::vector<std::string> others;
};

Listing List(const fs::path& folder) {
  Listing listing;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    std::string name = entry->path().filename();
    if (name.starts_with('.') || IsOneOf(name, kClutter)) continue;
    if (std::error_code broken_link; entry->is_directory(broken_link)) {
      listing.folders.push_back(std::move(name));
    } else {
      const size_t dot = name.rfind('.');
      const bool is_image = dot != std::string::npos && IsOneOf(std::string_view(name).substr(dot + 1), kExtensions);
      (is_image ? listing.images : listing.others).push_back(std::move(name));
    }
  }
  if (error) throw InputError("{} cannot be listed: {}", folder.string(), error.message());
  for (std::vector<std::string>* names : {&listing.folders, &listing.images, &listing.others}) {
    std::ranges::sort(*names);
  }
  return listing;
}

// Whether there are images from one to `depth` folders down.
bool HasImagesBelow(const fs::path& folder, const Listing& listing, int depth) {
  return depth > 0 && std::ranges::any_of(listing.folders, [&](const std::string& name) {
           const Listing inner = List(folder / name);
           return !inner.images.empty() || HasImagesBelow(folder / name, inner, depth - 1);
         });
}

// As "training_set" has "training".
bool HasWord(std::string name, Names words) {
  std::ranges::replace_if(name, [](char letter) { return letter == '-' || letter == ' ' || letter == '.'; }, '_');
  return std::ranges::any_of(Split(name, '_'), [&](const std::string& word) { return IsOneOf(word, words); });
}

// The subfolder with one of these names, if it has class folders. Else it may be a class, as "train" is among vehicles.
// A longer name counts only among a pair of sets, since "bullet_train" is a class too.
std::optional<std::string> FindSet(const fs::path& folder, const Listing& listing, Names names) {
  const auto has = [&](Names words) {
    return std::ranges::any_of(listing.folders, [&](const std::string& name) { return HasWord(name, words); });
  };
  const bool has_pair = has(kTrainNames) && (has(kTestNames) || has(kValidationNames));
  for (const bool exactly : {true, false}) {
    for (const std::string& name : listing.folders) {
      const bool fits = exactly ? IsOneOf(name, names) : has_pair && HasWord(name, names);
      if (fits && HasImagesBelow(folder / name, List(folder / name), 2)) return name;
    }
  }
  return std::nullopt;
}

bool IsSetName(const std::string& name) {
  return IsOneOf(name, kTrainNames) || IsOneOf(name, kValidationNames) || IsOneOf(name, kTestNames);
}

void WarnIfClassesLookLikeSets(const fs::path& folder, const Listing& listing) {
  if (listing.folders.size() < 2) return;
  const Listing first = List(folder / listing.folders[0]);
  if (!first.images.empty() || first.folders.size() < 2 || first.folders != List(folder / listing.folders[1]).folders) {
    return;
  }
  log::Warning("Taking {} and {} for classes. If they are sets of classes, name them train and test",
               listing.folders[0], listing.folders[1]);
}

class FileSource : public ImageSource {
 public:
  explicit FileSource(fs::path root) : root_(std::move(root)) {}

  uint32_t Add(const std::string& name) {
    names_ += name;
    starts_.push_back(names_.size());
    return starts_.size() - 2;
  }

  Image Read(int64_t index, int64_t enough) const override {
    const fs::path path = root_ / NameOf(index);
    // Reading a pipe would never end.
    if (std::error_code missing; fs::is_other(fs::status(path, missing))) {
      throw InputError("Cannot read {}: it is not a regular file.", path.string());
    }
    return ReadImageFile(path, enough);
  }

  std::string NameOf(int64_t index) const override {
    return names_.substr(starts_[index], starts_[index + 1] - starts_[index]);
  }

  // Asking a network disk about every file would take minutes. A few sizes still tell a resized copy.
  uint32_t Fingerprint(int64_t index, uint32_t crc) const override {
    std::string facts = NameOf(index);
    if (std::error_code missing; index % 1000 == 0) AppendNumber(facts, fs::file_size(root_ / facts, missing));
    return Crc32(facts, crc);
  }

 private:
  fs::path root_;
  // All in one string, which takes a third of the memory of one each.
  std::string names_;
  std::vector<size_t> starts_ = {0};
};

class Indexer {
 public:
  explicit Indexer(const fs::path& root) : root_(root), files_(std::make_shared<FileSource>(root)) {}

  // `set` is a subfolder, or "" for the root. The first set decides the classes.
  Examples ReadSet(const fs::path& set) {
    const bool is_first = classes_.empty();
    const Listing listing = List(root_ / set);
    // An archive of one set unpacks to train/train/.
    if (listing.folders == std::vector<std::string>{set.filename()}) return ReadSet(set / set.filename());
    if (!listing.images.empty()) {
      log::Warning("Leaving out {} in no class folder, such as {}", Count(std::ssize(listing.images), "image"),
                   (root_ / set / listing.images[0]).string());
    }
    std::vector<std::pair<int64_t, Examples::Item>> turns;
    for (const std::string& name : listing.folders) {
      std::vector<uint32_t> images;
      std::vector<fs::path> above = {fs::canonical(root_), fs::canonical(root_ / set)};
      AddImages(set / name, above, images);
      if (images.empty()) {
        if (is_first) log::Warning("{} holds no image, so it is no class", (root_ / set / name).string());
        continue;
      }
      if (is_first) classes_.push_back(name);
      const auto label = std::ranges::lower_bound(classes_, name);
      if (label == classes_.end() || *label != name) {
        throw InputError("{} is a class that the training set lacks.", (root_ / set / name).string());
      }
      for (int64_t turn = 0; turn < std::ssize(images); ++turn) {
        turns.emplace_back(
            turn, Examples::Item{.image = images[turn], .label = static_cast<int32_t>(label - classes_.begin())});
      }
    }
    std::ranges::stable_sort(turns, {}, [](const auto& entry) { return entry.first; });
    Examples examples{.images = files_};
    examples.items.reserve(turns.size());
    for (const auto& [turn, item] : turns) examples.items.push_back(item);
    return examples;
  }

  std::vector<std::string> Finish() {
    if (others_ > 0) {
      log::Warning("Leaving out {} without an image's extension, such as {}", Count(others_, "file"),
                   first_other_.string());
    }
    std::ranges::transform(classes_, classes_.begin(), ValidUtf8);
    return std::move(classes_);
  }

 private:
  void AddImages(const fs::path& folder, std::vector<fs::path>& above, std::vector<uint32_t>& images) {
    const fs::path real_path = fs::canonical(root_ / folder);
    // A link may lead back up.
    if (std::ranges::count(above, real_path) > 0) return;
    const Listing listing = List(root_ / folder);
    for (const std::string& name : listing.images) images.push_back(files_->Add(folder.string() + "/" + name));
    if (others_ == 0 && !listing.others.empty()) first_other_ = root_ / folder / listing.others[0];
    others_ += std::ssize(listing.others);
    above.push_back(real_path);
    for (const std::string& name : listing.folders) AddImages(folder / name, above, images);
    above.pop_back();
  }

  fs::path root_;
  std::shared_ptr<FileSource> files_;
  std::vector<std::string> classes_;
  int64_t others_ = 0;
  fs::path first_other_;
};

}  // namespace

std::optional<fs::path> FindImageFolders(const fs::path& folder) {
  const Listing listing = List(folder);
  if (FindSet(folder, listing, kTrainNames)) return folder;
  // Unpacking an archive often adds a level.
  if (listing.folders.size() == 1) {
    fs::path inner = folder / listing.folders[0];
    if (const Listing inside = List(inner); inside.images.empty() && HasImagesBelow(inner, inside, 2)) return inner;
  }
  const bool has_images_below = HasImagesBelow(folder, listing, 2);
  if (has_images_below && !std::ranges::all_of(listing.folders, IsSetName)) return folder;
  if (!has_images_below && listing.images.empty()) return std::nullopt;
  throw InputError("the images in {} have no labels; put them into a folder for each class, as CLASS/ or train/CLASS/",
                   folder.string());
}

DataSet ReadImageFolders(const fs::path& folder) {
  const Listing listing = List(folder);
  const std::optional<std::string> train = FindSet(folder, listing, kTrainNames);
  Indexer indexer(folder);
  DataSet data{.format = DataFormat::kImageFolders, .train = indexer.ReadSet(train.value_or(""))};
  if (train) {
    const std::optional<std::string> test = FindSet(folder, listing, kTestNames);
    const std::optional<std::string> validation = FindSet(folder, listing, kValidationNames);
    if (test) data.test = indexer.ReadSet(*test);
    if (validation) (test ? data.validation : data.test) = indexer.ReadSet(*validation);
    for (const std::string& name : listing.folders) {
      if (name != train && name != test && name != validation) {
        log::Warning("Leaving out {}, which is no train, val or test set with a folder for each class",
                     (folder / name).string());
      }
    }
  } else {
    WarnIfClassesLookLikeSets(folder, listing);
  }
  data.classes = indexer.Finish();
  return data;
}

}  // namespace ttq
