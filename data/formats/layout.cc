#include "data/formats/layout.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <set>

#include "base/error.h"
#include "base/text.h"
#include "data/formats/listing.h"
#include "formats/class_names.h"

namespace ttq {
namespace {

using Names = std::vector<std::string>;

constexpr auto kRoles = std::to_array<std::pair<std::string_view, SetRole>>({{"train", SetRole::kTrain},
                                                                             {"training", SetRole::kTrain},
                                                                             {"test", SetRole::kTest},
                                                                             {"testing", SetRole::kTest},
                                                                             {"val", SetRole::kValidation},
                                                                             {"valid", SetRole::kValidation},
                                                                             {"validation", SetRole::kValidation},
                                                                             {"eval", SetRole::kValidation},
                                                                             {"dev", SetRole::kValidation}});
// Words that may stand beside a role, or be joined to it, and add nothing.
constexpr auto kFillers =
    std::to_array<std::string_view>({"set", "sets", "data", "dataset", "image", "images", "img", "imgs", "pics",
                                     "photos", "files", "dir", "folder", "split"});
// A data set has few sets, and comparing a thousand classes with each other would take long.
constexpr size_t kMostSiblings = 32;

SetRole RoleOfWord(std::string_view word) {
  const auto* found = std::ranges::find(kRoles, Lower(word), [](const auto& entry) { return entry.first; });
  return found == kRoles.end() ? SetRole::kNone : found->second;
}

bool IsFiller(std::string_view word) { return std::ranges::count(kFillers, word) > 0; }

// Also of trainset, imagestest and trainval.
SetRole RoleOfJoinedWords(std::string_view word) {
  for (const auto& [text, role] : kRoles) {
    const std::string_view tail = word.starts_with(text) ? word.substr(text.size()) : "?";
    if (tail.empty() || IsFiller(tail) || RoleOfWord(tail) != SetRole::kNone) return role;
    if (word.ends_with(text) && IsFiller(word.substr(0, word.size() - text.size()))) return role;
  }
  return SetRole::kNone;
}

// In lower case. Digits and punctuation part them, and so does a capital after a small letter.
Names Words(std::string_view name) {
  std::string spaced;
  unsigned char last = 0;
  for (const unsigned char letter : name) {
    if (std::isupper(letter) != 0 && std::islower(last) != 0) spaced += ' ';
    spaced += letter >= 0x80 || std::isalpha(letter) != 0 ? static_cast<char>(letter) : ' ';
    last = letter;
  }
  return Split(Lower(spaced), ' ');
}

struct SetName {
  std::string name;
  SetRole role = SetRole::kNone;
  // The words that say more: "seg" of seg_train, and none of trainingSet.
  std::string topic;
};

SetName ReadName(std::string_view name) {
  SetName result{.name = std::string(name)};
  for (const std::string& word : Words(name)) {
    const SetRole role = RoleOfJoinedWords(word);
    if (role == SetRole::kNone && !IsFiller(word)) result.topic += word;
    // A folder has one role, and train_val is for training.
    if (role != SetRole::kNone && (result.role == SetRole::kNone || role < result.role)) result.role = role;
  }
  return result;
}

// Those with a role, the plainest first.
std::vector<SetName> ReadNames(const Names& folders) {
  std::vector<SetName> names;
  for (const std::string& folder : folders) {
    if (SetName name = ReadName(folder); name.role != SetRole::kNone) names.push_back(std::move(name));
  }
  std::ranges::stable_sort(names, {}, [](const SetName& name) {
    return std::pair(RoleOfWord(name.name) == SetRole::kNone, !name.topic.empty());
  });
  return names;
}

// Another set of the same data, as seg_test is to seg_train, and test_tube is not to bullet_train.
const SetName* PartnerOf(const SetName& set, const std::vector<SetName>& names) {
  const auto found = std::ranges::find_if(
      names, [&](const SetName& other) { return other.role != set.role && other.topic == set.topic; });
  return found == names.end() ? nullptr : &*found;
}

// Of the folders that `may_be_set`. A name with a topic counts only beside another set.
SetFolders ChooseSets(const Names& folders, const auto& may_be_set) {
  std::vector<SetName> names = ReadNames(folders);
  const bool most_are_sets = 2 * names.size() > folders.size() &&
                             std::ranges::any_of(names, [](const SetName& one) { return one.role != SetRole::kTrain; });
  const auto train = std::ranges::find_if(names, [&](const SetName& one) {
    return one.role == SetRole::kTrain && (one.topic.empty() || most_are_sets || PartnerOf(one, names) != nullptr) &&
           may_be_set(one.name);
  });
  if (train == names.end()) return {};
  SetFolders sets{.train = train->name};
  const std::string topic = train->topic;
  std::ranges::stable_partition(names, [&](const SetName& one) { return one.topic == topic; });
  for (const SetName& one : names) {
    std::optional<std::string>& set = one.role == SetRole::kTest ? sets.test : sets.validation;
    if (one.role != SetRole::kTrain && !set && may_be_set(one.name)) set = one.name;
  }
  return sets;
}

// A set has class folders. Else it may be a class, as "train" is among vehicles.
SetFolders FindSets(const fs::path& folder, const Names& folders) {
  return ChooseSets(folders, [&](const std::string& name) { return HasImagesBelow(folder / name); });
}

// Its checkpoints hold fingerprints of the sets that these rules found.
SetFolders FindSetsAsFirstRelease(const fs::path& folder, const Names& folders) {
  const auto has_word = [](std::string name, SetRole role) {
    std::ranges::replace_if(name, [](char letter) { return letter == '-' || letter == ' ' || letter == '.'; }, '_');
    return std::ranges::count(Split(name, '_'), role, RoleOfWord) > 0;
  };
  const auto has = [&](SetRole role) {
    return std::ranges::any_of(folders, [&](const std::string& name) { return has_word(name, role); });
  };
  const bool has_pair = has(SetRole::kTrain) && (has(SetRole::kTest) || has(SetRole::kValidation));
  const auto find = [&](SetRole role) -> std::optional<std::string> {
    for (const bool exactly : {true, false}) {
      for (const std::string& name : folders) {
        const bool fits = exactly ? RoleOfWord(name) == role : has_pair && has_word(name, role);
        if (fits && HasImagesBelow(folder / name)) return name;
      }
    }
    return std::nullopt;
  };
  if (!find(SetRole::kTrain)) return {};
  return {.train = find(SetRole::kTrain), .test = find(SetRole::kTest), .validation = find(SetRole::kValidation)};
}

// Empty unless each class has a training set, and one has another set too.
std::map<std::string, SetFolders> FindSetsInClasses(const fs::path& folder, const Names& classes) {
  std::map<std::string, SetFolders> sets_by_class;
  bool has_other_set = false;
  for (const std::string& name : classes) {
    const SetFolders sets = ChooseSets(List(folder / name).folders, [](const std::string& /*name*/) { return true; });
    if (!sets.train) return {};
    has_other_set = has_other_set || sets.test || sets.validation;
    sets_by_class[name] = sets;
  }
  if (!has_other_set) sets_by_class.clear();
  return sets_by_class;
}

// Its subfolders by LooseName, unless it holds more images of its own than a stray one or two.
std::set<std::string> PossibleClasses(const fs::path& folder, int wrappers = 1) {
  const Listing listing = List(folder);
  if (listing.images.size() >= listing.folders.size()) return {};
  const Names inner = FoldersWithImages(folder, listing);
  std::set<std::string> names;
  if (inner.size() == 1 && wrappers > 0) names = PossibleClasses(folder / inner[0], wrappers - 1);
  if (!names.empty()) return names;
  for (const std::string& name : inner) names.insert(LooseName(name));
  return names;
}

bool ShareMost(const std::set<std::string>& a, const std::set<std::string>& b) {
  const auto shared = std::ranges::count_if(a, [&](const std::string& name) { return b.contains(name); });
  // Classes may each keep their images in one subfolder, as Tiny ImageNet's do.
  return std::max(a.size(), b.size()) > 1 && 2 * shared > std::min(std::ssize(a), std::ssize(b));
}

// Throws if they surely look like sets, and returns a warning if one might be.
std::optional<std::string> CheckClassesAreNoSets(const fs::path& folder, const Names& classes) {
  constexpr std::string_view kOrClasses =
      "If they are classes, list all classes in data.classes. ttq eval takes them for classes if the model has them.";
  std::vector<std::set<std::string>> inside;
  for (size_t i = 0; i < std::min(classes.size(), kMostSiblings); ++i) {
    inside.push_back(PossibleClasses(folder / classes[i]));
    for (size_t j = 0; j < i; ++j) {
      if (!ShareMost(inside[j], inside[i])) continue;
      throw InputError(
          "{} and {} in {} look like sets, since they have the same subfolders. If they are, rename them to train and "
          "test, or give the path of one of them. {}",
          classes[j], classes[i], folder.string(), kOrClasses);
    }
  }
  const std::vector<SetName> names = ReadNames(classes);
  for (const SetName& set : names) {
    const SetName* partner = PartnerOf(set, names);
    if (partner == nullptr) continue;
    const std::string& flat = HasImagesBelow(folder / set.name) ? partner->name : set.name;
    throw InputError(
        "{0} and {1} in {2} look like sets, but the images in {3} have no labels. Put them into a folder for each "
        "class, as {3}/CLASS/. {4}",
        set.name, partner->name, folder.string(), flat, kOrClasses);
  }
  for (const SetName& set : names) {
    if (PossibleClasses(folder / set.name).size() < 2) continue;
    return fmt::format("Taking {} for one class. If it is a set of classes, name it train or test, or give its path",
                       (folder / set.name).string());
  }
  return std::nullopt;
}

}  // namespace

SetRole RoleInName(std::string_view name) { return ReadName(name).role; }

Layout FindLayout(const fs::path& folder, const ReadOptions& options) {
  const Listing listing = List(folder);
  if (options.of_first_release) return {.sets = FindSetsAsFirstRelease(folder, listing.folders)};
  const SetFolders sets = FindSets(folder, listing.folders);
  if (sets.train && !MatchNames(std::array{*sets.train}, options.classes).FoundAll()) return {.sets = sets};
  const Names classes = FoldersWithImages(folder, listing);
  const bool are_listed = MatchNames(classes, options.classes).FoundAll();
  if (sets.train && (!are_listed || classes.size() < 2)) return {.sets = sets};
  Layout layout{.sets_by_class = FindSetsInClasses(folder, classes)};
  if (layout.sets_by_class.empty() && !are_listed) layout.warning = CheckClassesAreNoSets(folder, classes);
  return layout;
}

std::optional<fs::path> FindImageFolders(const fs::path& folder) {
  const Listing listing = List(folder);
  if (FindSetsAsFirstRelease(folder, listing.folders).train) return folder;
  // Unpacking an archive often adds a level.
  if (listing.folders.size() == 1) {
    fs::path inner = folder / listing.folders[0];
    if (!HasImages(inner, 0) && HasImagesBelow(inner)) return inner;
  }
  if (FindSets(folder, listing.folders).train) return folder;
  const bool has_images_below = HasImagesBelow(folder);
  if (has_images_below && std::ranges::count(listing.folders, SetRole::kNone, RoleOfWord) > 0) return folder;
  if (!has_images_below && listing.images.empty()) return std::nullopt;
  throw InputError("the images in {} have no labels; put them into a folder for each class, as CLASS/ or train/CLASS/",
                   folder.string());
}

}  // namespace ttq
