#include <zlib.h>

#include <algorithm>
#include <memory>
#include <optional>

#include "base/error.h"
#include "data/formats/format.h"

namespace ttq::data_formats::idx {
namespace {

constexpr uint8_t kUnsignedByte = 8;
constexpr uint64_t kMaxBytes = uint64_t{1} << 34;

struct IdxArray {
  std::vector<int64_t> shape;
  std::vector<uint8_t> values;
};

class IdxFile {
 public:
  // zlib reads a file that is not gzipped as it is.
  explicit IdxFile(const fs::path& path) : name_(path.string()), file_(gzopen(path.c_str(), "rbe"), gzclose) {
    if (!file_) throw InputError("Cannot read {}: {}.", name_, SystemError());
  }

  IdxArray Read() {
    const std::vector<uint8_t> magic = Take(4);
    if (magic[0] != 0 || magic[1] != 0 || magic[2] != kUnsignedByte || magic[3] == 0) {
      throw InputError("{} is not an IDX file of unsigned bytes.", name_);
    }
    IdxArray array;
    uint64_t count = 1;
    for (uint8_t axis = 0; axis < magic[3]; ++axis) {
      int64_t size = 0;
      for (const uint8_t byte : Take(4)) size = size << 8 | byte;
      array.shape.push_back(size);
      if (size == 0) throw InputError("{} is empty.", name_);
      if (__builtin_mul_overflow(count, size, &count) || count > kMaxBytes) {
        throw InputError("{} declares an absurd size.", name_);
      }
    }
    array.values = Take(count);
    if (uint8_t extra = 0; ReadSome(&extra, 1) != 0) {
      throw InputError("{} holds more data than its header says.", name_);
    }
    return array;
  }

 private:
  // Grows with what is really there, since the header may be wrong.
  std::vector<uint8_t> Take(uint64_t count) {
    std::vector<uint8_t> bytes;
    while (bytes.size() < count) {
      const size_t done = bytes.size();
      const size_t wanted = std::min<uint64_t>(count - done, 1 << 22);
      bytes.resize(done + wanted);
      if (ReadSome(&bytes[done], wanted) != wanted) throw InputError("{} is truncated.", name_);
    }
    return bytes;
  }

  size_t ReadSome(uint8_t* bytes, size_t count) {
    const size_t read = gzfread(bytes, 1, count, file_.get());
    int status = Z_OK;
    gzerror(file_.get(), &status);
    if (status == Z_BUF_ERROR) throw InputError("{} is truncated.", name_);
    if (status == Z_ERRNO) throw InputError("Cannot read {}: {}.", name_, SystemError());
    if (status != Z_OK) throw InputError("{} is damaged: it cannot be unzipped.", name_);
    return read;
  }

  std::string name_;
  std::unique_ptr<gzFile_s, decltype(&gzclose)> file_;
};

// MNIST's layout: train- and t10k- (or test-) images-idx3-ubyte and labels-idx1-ubyte, each gzipped or not.
std::optional<fs::path> FindFile(const fs::path& folder, bool train, std::string_view content, int axes) {
  for (const char* split : train ? std::vector{"train"} : std::vector{"t10k", "test"}) {
    // Some unzipping programs turn the last dash but one into a dot.
    for (const char separator : {'-', '.'}) {
      for (const char* extension : {"", ".gz"}) {
        fs::path path = folder / fmt::format("{}-{}{}idx{}-ubyte{}", split, content, separator, axes, extension);
        if (fs::is_regular_file(path)) return path;
      }
    }
  }
  return std::nullopt;
}

fs::path RequireFile(const fs::path& folder, bool train, std::string_view content, int axes) {
  if (const std::optional<fs::path> path = FindFile(folder, train, content, axes)) return *path;
  throw InputError("{} lacks {}-{}-idx{}-ubyte, gzipped or not.", folder.string(), train ? "train" : "t10k", content,
                   axes);
}

Examples ReadSplit(const fs::path& folder, bool train) {
  const fs::path images_path = RequireFile(folder, train, "images", 3);
  const fs::path labels_path = RequireFile(folder, train, "labels", 1);
  IdxArray images = IdxFile(images_path).Read();
  const IdxArray labels = IdxFile(labels_path).Read();
  if (images.shape.size() != 3) throw InputError("{} holds no images: it has not 3 axes.", images_path.string());
  if (labels.shape.size() != 1) throw InputError("{} holds no labels: it has not 1 axis.", labels_path.string());
  if (labels.shape[0] != images.shape[0]) {
    throw InputError("{} has {} images, but {} has {} labels.", images_path.string(), images.shape[0],
                     labels_path.string(), labels.shape[0]);
  }
  return Examples::InMemory({.channels = 1, .height = images.shape[1], .width = images.shape[2]},
                            std::move(images.values), std::vector<int32_t>(labels.values.begin(), labels.values.end()));
}

std::optional<fs::path> Detect(const fs::path& folder) {
  const bool has_images = FindFile(folder, true, "images", 3) || FindFile(folder, false, "images", 3);
  return has_images ? std::optional(folder) : std::nullopt;
}

DataSet Open(const fs::path& folder, const ReadOptions& /*options*/) {
  DataSet data{.train = ReadSplit(folder, true), .test = ReadSplit(folder, false)};
  if (data.train.Read(0).size != data.test.Read(0).size) {
    throw InputError("The training and the test images in {} differ in size.", folder.string());
  }
  const auto last_of = [](const Examples& examples) {
    return std::ranges::max(examples.items, {}, &Examples::Item::label).label;
  };
  const int last = std::max(last_of(data.train), last_of(data.test));
  for (int label = 0; label <= last; ++label) data.classes.push_back(std::to_string(label));
  return data;
}

}  // namespace

DataFormat Format() {
  return {.name = "IDX files",
          .example = "train-images-idx3-ubyte and so on",
          .detect = Detect,
          .usual_folders = {{"raw"}, {"MNIST/raw"}, {"FashionMNIST/raw"}, {"KMNIST/raw"}},
          .open = Open,
          .traits = {.names_classes = false, .flips = false}};
}

}  // namespace ttq::data_formats::idx
