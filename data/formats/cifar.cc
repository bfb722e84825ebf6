#include <algorithm>
#include <array>

#include "base/error.h"
#include "base/text.h"
#include "data/formats/cifar_pickle.h"
#include "data/formats/format.h"

namespace ttq::data_formats::cifar {
namespace {

constexpr ImageSize kImageSize = {.channels = 3, .height = 32, .width = 32};
constexpr int64_t kPlane = 1024;
constexpr int64_t kOfficialRecords = 10000;
constexpr int kOfficialTrainFiles = 5;

struct Version {
  // CIFAR-10's has a place for the file's number.
  std::string_view train;
  std::string_view test;
  std::string_view classes;
  // What a binary record has before its planes. The last byte is the label.
  int64_t label_bytes;

  bool IsPickled() const { return label_bytes == 0; }
  bool IsCifar10() const { return train.starts_with("data_batch"); }
  std::string TrainFile(int number) const { return fmt::format(fmt::runtime(train), number); }
};

// CIFAR-10 and CIFAR-100, each in its binary and its Python version.
constexpr std::array kVersions = {
    Version{.train = "data_batch_{}.bin", .test = "test_batch.bin", .classes = "batches.meta.txt", .label_bytes = 1},
    Version{.train = "data_batch_{}", .test = "test_batch", .classes = "batches.meta", .label_bytes = 0},
    Version{.train = "train.bin", .test = "test.bin", .classes = "fine_label_names.txt", .label_bytes = 2},
    Version{.train = "train", .test = "test", .classes = "meta", .label_bytes = 0},
};

const Version* FindVersion(const fs::path& folder) {
  const auto* found = std::ranges::find_if(kVersions, [&](const Version& version) {
    std::error_code missing;
    return fs::is_regular_file(folder / version.TrainFile(1), missing) ||
           fs::is_regular_file(folder / version.test, missing);
  });
  return found == kVersions.end() ? nullptr : found;
}

std::vector<std::string> ReadClasses(const fs::path& folder, const Version& version) {
  const fs::path path = folder / version.classes;
  std::vector<std::string> classes;
  if (!fs::exists(path)) {
    if (version.IsCifar10()) return Split("airplane automobile bird cat deer dog frog horse ship truck", ' ');
    while (classes.size() < 100) classes.push_back(std::to_string(classes.size()));
  } else if (version.IsPickled()) {
    classes = ParseCifarPickleClasses(ReadFile(path, 1 << 20), path.string());
  } else {
    for (const std::string& line : Split(DecodeTextFile(ReadFile(path, 1 << 20), path.string()), '\n')) {
      if (!Trim(line).empty()) classes.emplace_back(Trim(line));
    }
  }
  if (classes.empty()) throw InputError("{} names no class.", path.string());
  return classes;
}

CifarRecords ReadRecords(const fs::path& path, const Version& version) {
  std::string bytes = ReadFile(path);
  if (version.IsPickled()) return ParseCifarPickle(bytes, path.string());
  const int64_t record_bytes = version.label_bytes + kCifarImageBytes;
  if (bytes.empty() || bytes.size() % record_bytes != 0) {
    throw InputError("{} is truncated: its {} bytes are not a whole number of {}-byte images.", path.string(),
                     bytes.size(), record_bytes);
  }
  CifarRecords records;
  records.planes.reserve(bytes.size());
  for (size_t start = version.label_bytes; start < bytes.size(); start += record_bytes) {
    records.labels.push_back(static_cast<uint8_t>(bytes[start - 1]));
    records.planes.append(bytes, start, kCifarImageBytes);
  }
  return records;
}

// The files of one set, and how many images each file had.
class SetReader {
 public:
  SetReader(const Version& version, int64_t classes) : version_(version), classes_(classes) {}

  Examples Read(std::span<const fs::path> paths) {
    std::vector<uint8_t> pixels;
    std::vector<int32_t> labels;
    for (const fs::path& path : paths) {
      const CifarRecords records = ReadRecords(path, version_);
      counts_.emplace_back(path, std::ssize(records.labels));
      pixels.reserve(paths.size() * records.planes.size());
      pixels.resize(pixels.size() + records.planes.size());
      for (int64_t i = 0; i < std::ssize(records.labels); ++i) {
        if (records.labels[i] < 0 || records.labels[i] >= classes_) {
          throw InputError("{}: image {} has the label {}, but there are {} classes.", path.string(), i + 1,
                           records.labels[i], classes_);
        }
        Interleave(&records.planes[i * kCifarImageBytes], &pixels[labels.size() * kCifarImageBytes]);
        labels.push_back(static_cast<int32_t>(records.labels[i]));
      }
    }
    return Examples::InMemory(kImageSize, std::move(pixels), labels);
  }

  // People also write small sets of their own in this layout, so only a copy of the real one is held to its size.
  void CheckCifar10IsWhole(const fs::path& folder, std::vector<std::string>& warnings) const {
    const int64_t full = std::ranges::count(counts_, kOfficialRecords, [](const auto& entry) { return entry.second; });
    const int64_t train_files = std::ssize(counts_) - 1;
    if (train_files < kOfficialTrainFiles && full > train_files) {
      warnings.push_back(fmt::format("{} has only {} of CIFAR-10's 5 training files", folder.string(), train_files));
    }
    if (train_files != kOfficialTrainFiles || full < kOfficialTrainFiles - 1) return;
    for (const auto& [path, count] : counts_) {
      if (count >= kOfficialRecords) continue;
      throw InputError("{} is truncated: it has {} images, and the other files have {}.", path.string(), count,
                       kOfficialRecords);
    }
  }

 private:
  static void Interleave(const char* planes, uint8_t* out) {
    for (int64_t pixel = 0; pixel < kPlane; ++pixel) {
      for (int64_t channel = 0; channel < 3; ++channel) *out++ = planes[(channel * kPlane) + pixel];
    }
  }

  const Version& version_;
  int64_t classes_;
  std::vector<std::pair<fs::path, int64_t>> counts_;
};

// Up to the last that exists, so that a gap is an error.
std::vector<fs::path> TrainFiles(const fs::path& folder, const Version& version) {
  const auto exists = [&](int number) { return fs::exists(folder / version.TrainFile(number)); };
  int last = 1;
  for (int number = 1; version.IsCifar10() && (number <= kOfficialTrainFiles || exists(number)); ++number) {
    if (exists(number)) last = number;
  }
  // Four full files are the real set with its last one missing.
  std::error_code missing;
  if (last == kOfficialTrainFiles - 1 &&
      fs::file_size(folder / version.TrainFile(1), missing) > kOfficialRecords * kCifarImageBytes) {
    ++last;
  }
  std::vector<fs::path> paths;
  for (int number = 1; number <= last; ++number) paths.push_back(folder / version.TrainFile(number));
  return paths;
}

std::optional<fs::path> Detect(const fs::path& folder) {
  return FindVersion(folder) == nullptr ? std::nullopt : std::optional(folder);
}

DataSet Open(const fs::path& folder, const ReadOptions& /*options*/) {
  const Version& version = *FindVersion(folder);
  DataSet data{.classes = ReadClasses(folder, version)};
  SetReader reader(version, std::ssize(data.classes));
  data.train = reader.Read(TrainFiles(folder, version));
  data.test = reader.Read(std::array{folder / version.test});
  if (version.IsCifar10()) reader.CheckCifar10IsWhole(folder, data.warnings);
  return data;
}

}  // namespace

DataFormat Format() {
  return {.name = "CIFAR",
          .example = "data_batch_1.bin and so on",
          .detect = Detect,
          .usual_folders = {{"cifar-10-batches-bin", "cifar-10-batches-py"}, {"cifar-100-binary", "cifar-100-python"}},
          .open = Open,
          .traits = {.pads = true}};
}

}  // namespace ttq::data_formats::cifar
