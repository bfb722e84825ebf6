#include <zlib.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "data/batch.h"
#include "data/locate.h"
#include "data/prepare.h"
#include "tests/errors.h"

namespace ttq {
namespace {

using std::string_literals::operator""s;
using testing::ElementsAre;

// Two images of 1 by 3 pixels.
std::string IdxImages() { return "\0\0\x08\x03\0\0\0\x02\0\0\0\x01\0\0\0\x03\x01\x02\x03\x04\x05\x06"s; }

void WriteGzip(const fs::path& path, const std::string& bytes) {
  gzFile file = gzopen(path.c_str(), "wb");
  gzwrite(file, bytes.data(), bytes.size());
  gzclose(file);
}

void WriteIdxSet(const fs::path& folder) {
  const std::string labels = "\0\0\x08\x01\0\0\0\x02\x02\0"s;
  WriteGzip(folder / "train-images-idx3-ubyte.gz", IdxImages());
  WriteFile(folder / "train-labels-idx1-ubyte", labels);
  WriteFile(folder / "t10k-images.idx3-ubyte", IdxImages());
  WriteGzip(folder / "t10k-labels-idx1-ubyte.gz", labels);
}

std::string CifarRecord(char label) {
  return label + std::string(1024, 10) + std::string(1024, 20) + std::string(1024, 30);
}

void WriteCifarSet(const fs::path& folder) {
  fs::create_directories(folder);
  WriteFile(folder / "data_batch_1.bin", CifarRecord(1));
  WriteFile(folder / "test_batch.bin", CifarRecord(1));
}

std::vector<int> LabelsOf(const Examples& examples) {
  std::vector<int> labels;
  labels.reserve(examples.size());
  for (const Examples::Item& item : examples.items) labels.push_back(item.label);
  return labels;
}

TEST(Idx, IsReadGzippedOrNot) {
  const TempFolder folder;
  WriteIdxSet(folder.path());
  const DataSet data = ReadDataSet(folder.path());
  EXPECT_THAT(data.train.Read(1).pixels, ElementsAre(4, 5, 6));
  EXPECT_THAT(data.test.Read(0).pixels, ElementsAre(1, 2, 3));
  EXPECT_THAT(LabelsOf(data.test), ElementsAre(2, 0));
  EXPECT_THAT(data.classes, ElementsAre("0", "1", "2"));
}

TEST(Idx, EveryTruncationNamesTheFile) {
  const TempFolder folder;
  for (const char* name : {"train-images-idx3-ubyte.gz", "t10k-images.idx3-ubyte"}) {
    WriteIdxSet(folder.path());
    for (auto size = fs::file_size(folder.path() / name); size-- > 0;) {
      fs::resize_file(folder.path() / name, size);
      EXPECT_THAT([&] { ReadDataSet(folder.path()); }, FailsWith(name + " is truncated"s)) << size;
    }
  }
}

TEST(Cifar, PlanesBecomePixels) {
  const TempFolder folder;
  WriteFile(folder.path() / "data_batch_1.bin", CifarRecord(1) + CifarRecord(0));
  WriteFile(folder.path() / "test_batch.bin", CifarRecord(1));
  WriteFile(folder.path() / "batches.meta.txt",
            "\xEF\xBB\xBF"
            "cat\r\n犬\r\n\r\n");
  const DataSet data = ReadDataSet(folder.path());
  EXPECT_THAT(LabelsOf(data.train), ElementsAre(1, 0));
  const Image image = data.test.Read(0);
  EXPECT_THAT(std::span(image.pixels).first(4), ElementsAre(10, 20, 30, 10));
  EXPECT_THAT(data.classes, ElementsAre("cat", "犬"));
}

TEST(Cifar, DamageNamesTheFile) {
  const TempFolder folder;
  const auto read = [&] { ReadDataSet(folder.path()); };
  EXPECT_THAT(read, FailsWith("holds no data set"));
  WriteFile(folder.path() / "data_batch_1.bin", CifarRecord(1));
  EXPECT_THAT(read, FailsWith("test_batch.bin: No such file"));
  WriteFile(folder.path() / "test_batch.bin", CifarRecord(10));
  EXPECT_THAT(read, FailsWith("test_batch.bin: image 1 has the label 10"));
  WriteFile(folder.path() / "data_batch_3.bin", CifarRecord(1));
  EXPECT_THAT(read, FailsWith("data_batch_2.bin: No such file"));
  WriteFile(folder.path() / "data_batch_2.bin", CifarRecord(1) + "x");
  EXPECT_THAT(read, FailsWith("data_batch_2.bin is truncated"));
}

TEST(Cifar, TheRealSetCutBetweenTwoImagesIsTruncated) {
  const TempFolder folder;
  for (int number = 1; number <= 5; ++number) {
    const fs::path path = folder.path() / fmt::format("data_batch_{}.bin", number);
    WriteFile(path, "");
    fs::resize_file(path, uint64_t{3073} * (number == 1 ? 9000 : 10000));
  }
  fs::copy_file(folder.path() / "data_batch_2.bin", folder.path() / "test_batch.bin");
  EXPECT_THAT([&] { ReadDataSet(folder.path()); }, FailsWith("data_batch_1.bin is truncated: it has 9000 images"));
}

TEST(Formats, APathWithoutADataSetIsToldWhatItCouldHaveHeld) {
  const TempFolder folder;
  WriteFile(folder.path() / "notes.txt", "");
  EXPECT_THAT([&] { FindDataSet(folder.path()); },
              FailsWith("holds no data set that ttq knows: not CIFAR (data_batch_1.bin and so on), IDX files "
                        "(train-images-idx3-ubyte and so on) or images in a folder for each class (CLASS/ or "
                        "train/CLASS/)"));
  EXPECT_THAT([&] { FindDataSet(folder.path() / "notes.txt"); }, FailsWith("notes.txt is not a folder"));
}

TEST(Formats, TheFoldersOwnFilesComeFirstThenUsualSubfoldersThenImages) {
  const TempFolder folder;
  const fs::path& top = folder.path();
  for (const char* name : {"cat", "dog"}) {
    fs::create_directories(top / name);
    WriteFile(top / name / "1.png", "");
  }
  EXPECT_THAT(ReadDataSet(top).classes, ElementsAre("cat", "dog"));
  WriteCifarSet(top / "cifar-10-batches-py");
  EXPECT_EQ(FindDataSet(top), top / "cifar-10-batches-py");
  WriteCifarSet(top / "cifar-10-batches-bin");
  EXPECT_EQ(FindDataSet(top), top / "cifar-10-batches-bin");
  fs::create_directories(top / "MNIST/raw");
  WriteIdxSet(top / "MNIST/raw");
  EXPECT_THAT([&] { FindDataSet(top); }, FailsWith("holds more than one data set"));
  WriteIdxSet(top);
  EXPECT_THAT(ReadDataSet(top).classes, ElementsAre("0", "1", "2"));
}

TEST(Formats, CifarIsPaddedAndFlippedByDefaultAndIdxIsNot) {
  const TempFolder folder;
  v1::DataSpec spec;
  spec.set_crop(v1::CROP_RANDOM);
  const auto usual = [&] {
    const Transform transform =
        ChooseTransform(ReadDataSet(folder.path()), spec, {.channels = 3, .height = 32, .width = 32}, {});
    return std::pair(transform.crop_padding, transform.flip);
  };
  WriteCifarSet(folder.path() / "cifar-10-batches-bin");
  EXPECT_THAT(usual(), testing::Pair(4, true));
  WriteIdxSet(folder.path());
  EXPECT_THAT(usual(), testing::Pair(0, false));
}

TEST(Normalization, IsTheMeanAndDeviationOfEachChannel) {
  constexpr ImageSize kSize = {.channels = 3, .height = 1, .width = 1};
  const DataSet data{.train = Examples::InMemory(kSize, {0, 51, 0, 255, 51, 102}, std::array{0, 0})};
  const v1::Preprocessing measured = ChoosePreprocessing(data, {}, {.size = kSize}, {});
  EXPECT_THAT(measured.mean(), ElementsAre(0.5, 0.2, 0.2));
  EXPECT_THAT(measured.std(), ElementsAre(0.5, 1, 0.2));
}

TEST(Examples, AShareTakesFromEachClassAndDependsOnTheSeed) {
  std::vector<int32_t> labels(100, 0);
  labels.insert(labels.end(), {1, 1, 2});
  const auto take = [&](uint64_t seed) {
    Examples rest = Examples::InMemory({.channels = 1, .height = 1, .width = 1}, std::vector<uint8_t>(103), labels);
    const Examples taken = rest.TakeShare(0.1, seed);
    EXPECT_THAT(LabelsOf(taken), ElementsAre(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1));
    EXPECT_EQ(rest.size(), 92);
    std::set<uint32_t> images;
    for (const Examples::Item& item : taken.items) images.insert(item.image);
    for (const Examples::Item& item : rest.items) EXPECT_FALSE(images.contains(item.image));
    return images;
  };
  EXPECT_EQ(take(1), take(1));
  EXPECT_NE(take(1), take(2));
}

TEST(SampleOrder, EachEpochIsANewShuffleOfAllExamples) {
  for (const int64_t size : {1, 2, 3, 64, 65, 1000}) {
    std::vector<int64_t> all(size);
    std::iota(all.begin(), all.end(), 0);
    std::set<std::vector<int64_t>> orders = {all};
    for (int64_t run = 0; run < 4; ++run) {
      std::vector<int64_t> order = all;
      for (int64_t& index : order) index = ExampleAt(run / 2, size, (run % 2 * size) + index);
      EXPECT_TRUE(std::ranges::is_permutation(order, all));
      orders.insert(order);
    }
    EXPECT_TRUE(size < 64 || orders.size() == 5) << size;
  }
}

// Of one image of 2 by 2 pixels.
Batch Draw(Share positions) {
  constexpr ImageSize kSize = {.channels = 1, .height = 2, .width = 2};
  return TrainingBatch(Examples::InMemory(kSize, {1, 2, 3, 4}, std::array{0}),
                       {.size = kSize, .crop_padding = 1, .flip = true}, 1, positions);
}

// Each pixel holds its own column, so a crop's first and last pixel tell where it lies.
TEST(TrainingBatch, CropsOfALargerImageRangeOverAllOfIt) {
  std::vector<uint8_t> pixels(size_t{200} * 200);
  for (size_t i = 0; i < pixels.size(); ++i) pixels[i] = i % 200;
  const Examples image = Examples::InMemory({.channels = 1, .height = 200, .width = 200}, pixels, std::array{0});
  const auto spans = [&](v1::Crop crop) {
    const Transform transform{.size = {.channels = 1, .height = 50, .width = 50}, .resize = 100, .crop = crop};
    std::set<int> lefts;
    std::set<int> widths;
    for (int64_t position = 0; position < 400; ++position) {
      const Batch batch = TrainingBatch(image, transform, 1, {.begin = position, .end = position + 1});
      lefts.insert(batch.pixels.front());
      widths.insert((batch.pixels.back() - batch.pixels.front()) * 50 / 49);
    }
    return std::array{*lefts.begin(), *lefts.rbegin(), *widths.begin(), *widths.rbegin()};
  };
  const auto near = [](int value, int by = 2) {
    return testing::AllOf(testing::Ge(value - by), testing::Le(value + by));
  };
  EXPECT_THAT(spans(v1::CROP_CENTER), ElementsAre(near(50), near(50), near(100), near(100)));
  EXPECT_THAT(spans(v1::CROP_RANDOM), ElementsAre(near(0), near(100), near(100), near(100)));
  // The narrowest has 8 % of the area at 3:4, so it is 49 wide.
  EXPECT_THAT(spans(v1::CROP_RESIZED), ElementsAre(near(0), testing::Gt(110), near(56, 8), near(198)));
}

TEST(TrainingBatch, HoldsEveryCropAndItsMirrorImage) {
  std::set<std::vector<uint8_t>> seen;
  for (int64_t position = 0; position < 500; ++position) {
    seen.insert(Draw({.begin = position, .end = position + 1}).pixels);
  }
  EXPECT_EQ(seen.size(), 3 * 3 * 2);
  EXPECT_THAT(seen, testing::IsSupersetOf(
                        std::vector<std::vector<uint8_t>>{{1, 2, 3, 4}, {2, 1, 4, 3}, {0, 0, 0, 1}, {0, 4, 0, 0}}));
}

TEST(TrainingBatch, IsTheSameOnAnyNumberOfRanks) {
  std::vector<uint8_t> joined;
  for (int rank = 0; rank < 3; ++rank) std::ranges::copy(Draw(ShareOf(20, rank, 3)).pixels, std::back_inserter(joined));
  EXPECT_EQ(joined, Draw({.begin = 0, .end = 20}).pixels);
}

TEST(CheckLinksStayWithin, FollowsChainsAndLoopsOfLinks) {
  const TempFolder folder;
  const fs::path top = fs::canonical(folder.path());
  for (const char* name : {"root/set/cats", "root/pool", "private"}) fs::create_directories(top / name);
  fs::create_directory_symlink(top / "root/pool", top / "root/set/dogs");
  fs::create_directory_symlink("..", top / "root/set/cats/up");
  fs::create_symlink("nowhere", top / "root/set/broken");
  CheckLinksStayWithin(top / "root/set", std::vector{top / "root"});
  WriteFile(top / "private/secret.png", "");
  fs::create_symlink(top / "private/secret.png", top / "root/pool/1.png");
  EXPECT_THAT([&] { CheckLinksStayWithin(top / "root/set", std::vector{top / "root"}); },
              FailsWith("add --data-root " + (top / "private").string()));
}

TEST(LocateData, LooksBesideTheFileAndUnderTheRootsButNotOutsideThem) {
  const TempFolder folder;
  const fs::path top = fs::canonical(folder.path());
  fs::create_directories(top / "root/set");
  fs::create_directories(top / "root2/private");
  fs::create_directory_symlink(top / "root2/private", top / "root/link");
  fs::create_directories(top / "empty/set");
  WriteIdxSet(top / "root/set");
  WriteIdxSet(top / "root2/private");
  const std::vector<fs::path> roots = {top / "root/"};
  EXPECT_EQ(LocateData("set", "/nowhere", roots), top / "root/set");
  EXPECT_EQ(LocateData("set", "", std::vector{top / "empty", top / "root"}), top / "root/set");
  EXPECT_THAT([&] { LocateData("set", top / "empty", {}); }, FailsWith("holds no data set"));
  EXPECT_EQ(LocateData("private", top / "root2", {}), top / "root2/private");
  EXPECT_THAT([&] { LocateData("gone", "/nowhere", roots); }, FailsWith("nothing at /nowhere/gone or "));
  for (const char* path : {"link", "../root2/private"}) {
    EXPECT_THAT([&] { LocateData(path, "/nowhere", roots); },
                FailsWith("add --data-root " + (top / "root2/private").string()));
  }
}

}  // namespace
}  // namespace ttq
