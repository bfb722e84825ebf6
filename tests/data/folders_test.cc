#include <png.h>

#include <future>
#include <set>
#include <thread>

#include "base/text.h"
#include "data/batch.h"
#include "data/check.h"
#include "data/digest.h"
#include "tests/errors.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class ImageFolders : public testing::Test {
 protected:
  // Empties the folder, and then puts one image into each of these subfolders. Its bytes are its folder's name.
  void Make(const std::string& folders) {
    fs::remove_all(top_);
    for (const std::string& name : Split(folders, ' ')) {
      CreateFolder(top_ / name);
      WriteFile(top_ / name / "0.png", name);
    }
  }

  // The classes, and the sizes of the training, the test and the validation set.
  std::string Read(const std::string& folders, const ReadOptions& options = {}) {
    Make(folders);
    const DataSet data = ReadDataSet(top_, options);
    warnings_ = data.warnings;
    return fmt::format("{} {}/{}/{}", Join(data.classes, ","), data.train.size(), data.test.size(),
                       data.validation.size());
  }

  TempFolder folder_;
  fs::path top_ = folder_.path() / "top";
  std::vector<std::string> warnings_;
};

TEST_F(ImageFolders, SetsAreKnownByTheWordsInTheirNames) {
  for (const char* pair : {"trainingSet testSet", "trainset valset", "train2017 val2017", "TrainData TESTDATA",
                           "seg_train/seg_train seg_test/seg_test", "train_val test", "cars-train my.test"}) {
    const std::vector<std::string> sets = Split(pair, ' ');
    EXPECT_EQ(Read(fmt::format("{0}/a {0}/b {0}/c {1}/a {1}/b", sets[0], sets[1])), "a,b,c 3/2/0") << pair;
    EXPECT_THAT(warnings_, ElementsAre(HasSubstr("The test set has no image of c"))) << pair;
  }
  EXPECT_EQ(Read("trainset/a trainset/b unlabelled"), "a,b 2/0/0");
  EXPECT_EQ(Read("a/train a/test a/val b/train b/test"), "a,b 2/2/1");
}

TEST_F(ImageFolders, ClassesMayHaveTheWordsOfSets) {
  EXPECT_EQ(Read("bullet_train test_tube train"), "bullet_train,test_tube,train 3/0/0");
  EXPECT_EQ(Read("a/images b/images bullet_train/images test_tube/images"), "a,b,bullet_train,test_tube 4/0/0");
  EXPECT_THAT(warnings_, IsEmpty());
  EXPECT_EQ(Read("bullet_train/a bullet_train/b car"), "bullet_train,car 3/0/0");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("bullet_train for one class")));
}

TEST_F(ImageFolders, SetsOfAnyOtherNameAreRefusedUnlessListedAsClasses) {
  const std::string folders = "fit/a fit/b fit/c holdout/A holdout/b";
  EXPECT_THAT([&] { Read(folders); }, FailsWith("fit and holdout in "));
  EXPECT_EQ(Read(folders, {.classes = {"holdout", "fit"}}), "fit,holdout 5/0/0");
  EXPECT_THAT([&] { Read("fit/a fit/b holdout/a"); }, FailsWith("look like sets"));
  EXPECT_THAT([&] { Read("test2017 val2017"); }, FailsWith("have no labels"));
  EXPECT_THAT([&] { Read("train2017 val2017 unlabeled2017"); }, FailsWith("the images in train2017 have no labels"));
}

TEST_F(ImageFolders, TheFirstReleasesReadingIsStillToBeHad) {
  const ReadOptions old{.of_first_release = true};
  EXPECT_EQ(Read("trainset/a trainset/b testset/a testset/b", old), "testset,trainset 4/0/0");
  EXPECT_EQ(Read("a/train a/test b/train b/test", old), "a,b 4/0/0");
  EXPECT_EQ(Read("cafe\u0301 caf\u00E9", old), "cafe\u0301,caf\u00E9 2/0/0");
}

TEST_F(ImageFolders, ASetWithoutLabelsIsLeftOutAndNamed) {
  EXPECT_EQ(Read("train/a/images train/b/images test/images val/a val/b"), "a,b 2/2/0");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("test, a set without labels")));
  EXPECT_THAT([&] { Read("train/a train/b test/a test/c"); }, FailsWith("test/c is a class that the training set"));
}

TEST_F(ImageFolders, UnicodeFormsAreOneClass) {
  EXPECT_EQ(Read("train/b train/caf\u00E9 test/b test/cafe\u0301"), "b,caf\u00E9 2/2/0");
  EXPECT_EQ(Read("b cafe\u0301 caf\u00E9"), "b,cafe\u0301 3/0/0");
}

TEST_F(ImageFolders, EmptyFoldersMakeOneWarning) {
  Make("a b");
  for (int number = 0; number < 10; ++number) CreateFolder(top_ / std::to_string(number));
  EXPECT_THAT(ReadDataSet(top_).warnings, ElementsAre(HasSubstr("and 7 more hold no image")));
}

TEST_F(ImageFolders, TheDigestFollowsTheDataAndNotItsPlaceOrTheTrialsPart) {
  Make("train/a train/b test/a test/b");
  std::set<std::string> digests = {DataDigest(top_, "", {})};
  const fs::path copy = folder_.path() / "copy";
  fs::copy(top_, copy, fs::copy_options::recursive);
  v1::DataSpec spec;
  spec.set_train_limit(1);
  for (const char* name : {"b", "a"}) spec.add_classes(name);
  EXPECT_THAT(digests, ElementsAre(DataDigest(copy, "", spec)));

  const auto is_new = [&] { return digests.insert(DataDigest(top_, "", {})).second; };
  WriteFile(top_ / "test/b/0.png", "test/a");
  EXPECT_TRUE(is_new());
  fs::rename(top_ / "train/b/0.png", top_ / "train/b/1.png");
  EXPECT_TRUE(is_new());
  EXPECT_FALSE(digests.contains(DataDigest(top_, copy, {})));
}

TEST_F(ImageFolders, AFileThatGoesAwayIsAwaitedAndNeverCountsAsUnreadable) {
  Make("a b");
  const fs::path path = top_ / "a/0.png";
  png_image image{.version = PNG_IMAGE_VERSION, .width = 1, .height = 1, .format = PNG_FORMAT_GRAY};
  ASSERT_NE(png_image_write_to_file(&image, path.c_str(), 0, "\x07", 0, nullptr), 0);
  const std::string bytes = ReadFile(path);
  const DataSet data = ReadDataSet(top_);
  const auto read = [&] {
    return EvaluationBatch(data.train, {.size = {.channels = 1, .height = 1, .width = 1}}, {.begin = 0, .end = 2});
  };

  fs::remove(path);
  std::future<Batch> waiting = std::async(std::launch::async, read);
  std::this_thread::sleep_for(std::chrono::milliseconds(100));
  WriteFile(path, bytes);
  const Batch batch = waiting.get();
  EXPECT_THAT(batch.pixels, ElementsAre(7));
  EXPECT_THAT(batch.unreadable, ElementsAre(testing::Pair(1, HasSubstr("not a JPEG"))));

  fs::resize_file(path, 10);
  EXPECT_THAT(read, FailsWith<Error>("0.png has another size"));
}

TEST(WarnIfAllAlike, TellsBlankAndEqualImagesFromPlainOnes) {
  const auto warning = [](const std::vector<uint8_t>& pixels) {
    return WarnIfAllAlike(Examples::InMemory({.channels = 1, .height = 1, .width = 2}, pixels, std::array{0, 1}),
                          "test")
        .value_or("");
  };
  EXPECT_THAT(warning({0, 1, 1, 0}), HasSubstr("one colour"));
  EXPECT_THAT(warning({0, 99, 0, 99}), HasSubstr("the same picture"));
  EXPECT_EQ(warning({0, 0, 99, 99}), "");
}

}  // namespace
}  // namespace ttq
