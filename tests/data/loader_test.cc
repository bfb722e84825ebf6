// The loader's fast paths and its cache, against the plain ones.

// clang-format off
#include <cstdio>
#include <jpeglib.h>
// clang-format on

#include <atomic>
#include <cstdlib>
#include <future>

#include "base/bytes.h"
#include "base/sealed_file.h"
#include "data/batch.h"
#include "data/cache_size.h"
#include "data/image/decode.h"
#include "data/image/jpeg.h"
#include "data/image/resample.h"
#include "data/image_cache.h"
#include "tests/errors.h"

namespace ttq {
namespace {

using std::string_literals::operator""s;

Random Draws(uint64_t seed) { return {Purpose::kSearch, {seed}}; }

// Flat stretches between noisy ones, for short and long codes.
Image Noise(ImageSize size, Random& random) {
  Image image{.size = size, .pixels = std::vector<uint8_t>(size.Values())};
  uint8_t* pixels = image.pixels.data();
  for (int64_t i = 0, count = size.Values(); i < count; ++i) pixels[i] = i % 4001 < 3000 ? random.Next() : 255;
  return image;
}

// Of many kinds: grey, colour or CMYK, with any sampling, quality, coding, restart interval and orientation.
std::string SomeJpeg(int64_t height, int64_t width, Random& random) {
  const auto pick = [&](const std::vector<int>& choices) { return choices[random.Below(std::ssize(choices))]; };
  Image image = Noise({.channels = pick({1, 3, 3, 3, 4}), .height = height, .width = width}, random);
  jpeg_error_mgr errors{};
  jpeg_compress_struct encoder{};
  encoder.err = jpeg_std_error(&errors);
  jpeg_create_compress(&encoder);
  unsigned char* bytes = nullptr;
  unsigned long size = 0;
  jpeg_mem_dest(&encoder, &bytes, &size);
  encoder.image_height = height;
  encoder.image_width = width;
  encoder.input_components = static_cast<int>(image.size.channels);
  encoder.in_color_space = std::array{JCS_GRAYSCALE, JCS_UNKNOWN, JCS_RGB, JCS_CMYK}[image.size.channels - 1];
  jpeg_set_defaults(&encoder);
  jpeg_set_quality(&encoder, pick({5, 50, 90, 100}), TRUE);
  encoder.comp_info[0].h_samp_factor = pick({1, 1, 2, 2, 2, 4});
  encoder.comp_info[0].v_samp_factor = encoder.comp_info[0].h_samp_factor == 4 ? 1 : pick({1, 2});
  if (image.size.channels == 3) encoder.comp_info[1].v_samp_factor = pick({1, 1, 1, 2});
  encoder.optimize_coding = pick({FALSE, TRUE});
  encoder.restart_interval = pick({0, 0, 1, 7});
  if (random.Below(8) == 0) jpeg_simple_progression(&encoder);
  jpeg_start_compress(&encoder, TRUE);
  const std::string xmp = fmt::format("http://ns.adobe.com/xap/1.0/ tiff:Orientation=\"{}\"", 1 + random.Below(8));
  jpeg_write_marker(&encoder, JPEG_APP0 + 1, reinterpret_cast<const JOCTET*>(xmp.data()), xmp.size());
  for (int64_t y = 0; y < height; ++y) {
    uint8_t* row = &image.pixels[y * width * image.size.channels];
    jpeg_write_scanlines(&encoder, &row, 1);
  }
  jpeg_finish_compress(&encoder);
  jpeg_destroy_compress(&encoder);
  const std::string file(reinterpret_cast<const char*>(bytes), size);
  std::free(bytes);
  return file;
}

Window SomePart(const ImageSize& size, Random random) {
  const int64_t top = random.Below(size.height);
  const int64_t left = random.Below(size.width);
  return {.top = top,
          .left = left,
          .bottom = top + 1 + random.Below(size.height - top),
          .right = left + 1 + random.Below(size.width - left)};
}

std::string PixelsIn(const Image& image, const Window& part) {
  const auto [channels, height, width] = image.size;
  std::string pixels;
  for (int64_t y = part.top; y < part.bottom; ++y) {
    pixels += AsBytes(image.pixels).substr(((y * width) + part.left) * channels, (part.right - part.left) * channels);
  }
  return pixels;
}

// The pixels of the part that `random` draws, or why there are none.
std::string Outcome(const std::function<Image()>& decode, Random random) {
  try {
    const Image image = decode();
    return PixelsIn(image, SomePart(image.size, random));
  } catch (const InputError& error) {
    return "unreadable: "s + error.what();
  }
}

// Returns whether the file is readable.
bool ExpectPartAsByLibjpeg(const std::string& file, int64_t enough, uint64_t seed) {
  const auto part = [&](const ImageSize& size) { return SomePart(size, Draws(seed)); };
  const std::string expected = Outcome([&] { return DecodeJpegPlainly(file, enough); }, Draws(seed));
  EXPECT_TRUE(Outcome([&] { return DecodeJpeg(file, enough, part); }, Draws(seed)) == expected) << seed;
  return !expected.starts_with("unreadable");
}

TEST(Jpeg, AnyPartHasThePixelsThatLibjpegGivesForTheWhole) {
  for (uint64_t seed = 0; seed < 600; ++seed) {
    Random random = Draws(seed);
    const int64_t height = 1 + random.Below(140);
    const std::string file = SomeJpeg(height, 1 + random.Below(140), random);
    ASSERT_TRUE(DecodeJpeg(file, 0, {}).pixels == DecodeJpegPlainly(file, 0).pixels) << seed;
    for (uint64_t i = 0; i < 10; ++i) {
      EXPECT_TRUE(ExpectPartAsByLibjpeg(file, std::array{0, 0, 30, 12, 3}[i % 5], (10 * seed) + i));
    }
  }
}

#if __has_include(<jpegint.h>)
TEST(Jpeg, OfMostFilesOnlyTheNeededPartIsDecoded) {
  int in_part = 0;
  for (uint64_t seed = 0; seed < 100; ++seed) {
    Random random = Draws(seed);
    const std::string file = SomeJpeg(40, 40, random);
    const Image corner = DecodeJpeg(file, 0, [](const ImageSize& /*size*/) { return Window{.bottom = 1, .right = 1}; });
    if (std::ranges::count(corner.pixels, 0) > corner.size.Values() * 9 / 10) ++in_part;
  }
  // The others are progressive, or have a rare sampling.
  EXPECT_GT(in_part, 60);
}
#endif

TEST(Jpeg, DamageCountsAsForLibjpegWhateverThePart) {
  std::array<int, 2> by_readability{};
  for (uint64_t seed = 0; seed < 150; ++seed) {
    Random random = Draws(seed);
    const std::string whole = SomeJpeg(70, 50, random);
    const auto scan = static_cast<int64_t>(whole.find("\xFF\xDA"));
    for (uint64_t i = 0; i < 40; ++i) {
      std::string file = whole;
      const int64_t place = scan + random.Below(std::ssize(file) - scan);
      if (i < 8) file.resize(file.size() - i);
      if (i >= 8 && i % 4 == 0) file.resize(place);
      if (i >= 8 && i % 4 == 1) file[place] = static_cast<char>(random.Next());
      if (i >= 8 && i % 4 == 2) file.erase(place, 1 + random.Below(20));
      if (i >= 8 && i % 4 == 3) file.insert(place, std::array{"\xFF\xD3"s, "\xFF"s, "\xFF\0\xFF\0\xFF\0"s}[i % 3]);
      ++by_readability[ExpectPartAsByLibjpeg(file, 0, (40 * seed) + i) ? 1 : 0];
    }
  }
  EXPECT_THAT(by_readability, testing::Each(testing::Gt(1000)));
}

TEST(Resample, GivesTheSamePixelsWithAndWithoutVectors) {
  for (uint64_t seed = 0; seed < 1000; ++seed) {
    Random random = Draws(seed);
    const Image image = Noise(
        {.channels = seed % 3 == 0 ? 1 : 3, .height = 1 + random.Below(70), .width = 1 + random.Below(130)}, random);
    const auto axis = [&](int64_t size) {
      const double part = static_cast<double>(size) * (seed % 2 == 0 ? 1 : random.Uniform());
      const int64_t count = 1 + random.Below(50);
      return Sampling{.origin = (static_cast<double>(size) - part) * random.Uniform(),
                      .step = part / static_cast<double>(count),
                      .count = count};
    };
    const Grid grid{.rows = axis(image.size.height), .columns = axis(image.size.width)};
    ASSERT_TRUE(Resample(image, grid).pixels == ResamplePortably(image, grid).pixels) << seed;
  }
}

TEST(Resample, PartsOfAScaledImageHaveTheWeightsOfTheWhole) {
  const auto by_old_pixel = [](const Taps& taps, int64_t pixel) {
    std::vector<std::pair<int64_t, int32_t>> weights;
    for (int64_t i = 0; i < taps.length; ++i) {
      if (taps.WeightsOf(pixel)[i] != 0) weights.emplace_back(taps.firsts[pixel] + i, taps.WeightsOf(pixel)[i]);
    }
    return weights;
  };
  for (int64_t length = 1; length < 2048; length += 3) {
    Random random = Draws(length);
    const ImageSize from{.height = length, .width = 1};
    const ImageSize scaled{.height = 256 + random.Below(200), .width = 1};
    ASSERT_TRUE(ScalesAlikeInParts(from, scaled));
    const int64_t top = random.Below(scaled.height - 223);
    const Taps whole(GridOfScaled(from, scaled, Window::Whole(scaled)).rows, length);
    const Taps part(GridOfScaled(from, scaled, {.top = top, .bottom = top + 224, .right = 1}).rows, length);
    for (int64_t y = 0; y < 224; ++y) ASSERT_TRUE(by_old_pixel(part, y) == by_old_pixel(whole, top + y)) << length;
  }
}

// Of 300 images of many sizes, each with its own transform.
uint32_t ChecksumOfCrops(v1::Crop crop) {
  uint32_t crc = 0;
  for (uint64_t seed = 0; seed < 300; ++seed) {
    Random random = Draws(seed);
    const ImageSize size{
        .channels = seed % 3 == 0 ? 1 : 3, .height = 1 + random.Below(200), .width = 1 + random.Below(200)};
    const Examples examples = Examples::InMemory(size, Noise(size, random).pixels, std::array{0});
    const Transform transform{.size = {.channels = 3, .height = 20 + random.Below(20), .width = 20 + random.Below(20)},
                              .resize = 40 + random.Below(20),
                              .keep_aspect = seed % 4 > 0,
                              .crop = crop,
                              .crop_padding = random.Below(3),
                              .flip = true};
    crc = Crc32(AsBytes(TrainingBatch(examples, transform, seed, {.begin = 0, .end = 3}).pixels), crc);
  }
  return crc;
}

// Stored trials resume to the same weights only on the same pixels. The first release's code gave these numbers.
TEST(TrainingBatch, HasThePixelsOfTheFirstRelease) {
  EXPECT_EQ(ChecksumOfCrops(v1::CROP_RANDOM), 4177681882);
  EXPECT_EQ(ChecksumOfCrops(v1::CROP_RESIZED), 2154585830);
  EXPECT_EQ(ChecksumOfCrops(v1::CROP_CENTER), 3361185250);
}

// Counts its reads. If it is plain, libjpeg decodes each file whole.
class Jpegs : public ImageSource {
 public:
  Jpegs(std::vector<std::string> files, bool is_plain) : files_(std::move(files)), is_plain_(is_plain) {}

  Image Read(int64_t index, int64_t enough) const override { return DecodeJpegPlainly(files_[index], enough); }
  Image ReadPart(int64_t index, int64_t enough, const NeededPart& needed) const override {
    ++reads;
    return is_plain_ ? Read(index, enough) : DecodeImage(files_[index], enough, needed);
  }
  std::string NameOf(int64_t /*index*/) const override { return ""; }
  uint32_t Fingerprint(int64_t /*index*/, uint32_t crc) const override { return crc; }
  std::string Digest() const override { return ""; }

  mutable std::atomic<int> reads = 0;

 private:
  std::vector<std::string> files_;
  bool is_plain_;
};

constexpr int64_t kFiles = 40;

// The first has the network's size, the second is too long to be kept scaled, and the third is truncated.
std::vector<std::string> SomeFiles() {
  Random random = Draws(1);
  std::vector<std::string> files = {SomeJpeg(24, 24, random), SomeJpeg(9, 2100, random), SomeJpeg(90, 60, random)};
  files.back().resize(files.back().size() * 9 / 10);
  while (std::ssize(files) < kFiles) {
    const int64_t height = 10 + random.Below(250);
    files.push_back(SomeJpeg(height, 10 + random.Below(250), random));
  }
  return files;
}

// Of three epochs at once, each on a thread, and then an evaluation.
std::vector<std::vector<uint8_t>> PixelsOf(const std::shared_ptr<Jpegs>& files, const Transform& transform,
                                           const std::shared_ptr<ImageCache>& cache) {
  Examples examples{.images = files, .cache = cache};
  for (uint32_t image = 0; image < kFiles; ++image) examples.items.push_back({.image = image});
  std::array<std::future<Batch>, 3> epochs;
  for (int64_t i = 0; i < 3; ++i) {
    epochs[i] = std::async(std::launch::async, TrainingBatch, examples, transform, 1,
                           Share{.begin = i * kFiles, .end = (i + 1) * kFiles});
  }
  return {epochs[0].get().pixels, epochs[1].get().pixels, epochs[2].get().pixels,
          EvaluationBatch(examples, transform, {.begin = 0, .end = kFiles}).pixels};
}

TEST(ImageCache, ChangesNoPixelAndKeepsItsBound) {
  const auto plain = std::make_shared<Jpegs>(SomeFiles(), true);
  const auto files = std::make_shared<Jpegs>(SomeFiles(), false);
  for (const v1::Crop crop : {v1::CROP_RANDOM, v1::CROP_RESIZED, v1::CROP_CENTER}) {
    for (const bool keep_aspect : {true, false}) {
      const Transform transform{.size = {.channels = keep_aspect ? 3 : 1, .height = 24, .width = 24},
                                .resize = 28,
                                .keep_aspect = keep_aspect,
                                .crop = crop,
                                .crop_padding = 2,
                                .flip = true};
      const auto expected = PixelsOf(plain, transform, nullptr);
      EXPECT_TRUE(PixelsOf(files, transform, nullptr) == expected) << crop;

      const auto tiny = std::make_shared<ImageCache>(20'000);
      EXPECT_TRUE(PixelsOf(files, transform, tiny) == expected) << crop;
      EXPECT_THAT(tiny->bytes(), testing::AllOf(testing::Gt(15'000), testing::Le(20'000)));

      const auto large = std::make_shared<ImageCache>(1 << 30);
      EXPECT_TRUE(PixelsOf(files, transform, large) == expected) << crop;
      files->reads = 0;
      EXPECT_TRUE(PixelsOf(files, transform, large) == expected) << crop;
      // Only the truncated file, in each of the four passes.
      EXPECT_EQ(files->reads, 4);
    }
  }
}

TEST(CacheBytes, IsAQuarterOfASlotsMemoryUnlessItIsSet) {
  constexpr int64_t kGigabyte = 1 << 30;
  v1::ResourcesSpec resources;
  EXPECT_EQ(CacheBytes(resources, 16 * kGigabyte, 2), 2 * kGigabyte);
  EXPECT_EQ(CacheBytes(resources, 16 * kGigabyte, 0), 4 * kGigabyte);
  EXPECT_EQ(CacheBytes(resources, 1024 * kGigabyte, 8), 8 * kGigabyte);
  resources.set_cache_megabytes(0);
  EXPECT_EQ(CacheBytes(resources, 16 * kGigabyte, 2), 0);
  resources.set_cache_megabytes(20480);
  EXPECT_EQ(CacheBytes(resources, 1024 * kGigabyte, 8), 20 * kGigabyte);
}

TEST(UsableMemory, IsTheLeastLimitOfTheCgroupAndThoseAboveIt) {
  const TempFolder root;
  const auto write = [&](const std::string& name, const std::string& text) {
    fs::create_directories((root.path() / name).parent_path());
    WriteFile(root.path() / name, text);
  };
  EXPECT_GT(UsableMemory(root.path()), 1 << 28);
  write("proc/self/cgroup", "4:memory:/job/step\n0::/job/step\n");
  write("sys/fs/cgroup/job/step/memory.max", "max\n");
  write("sys/fs/cgroup/job/memory.max", "5000000\n");
  EXPECT_EQ(UsableMemory(root.path()), 5000000);
  // A container sees its own group as the top one.
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000000\n");
  EXPECT_EQ(UsableMemory(root.path()), 3000000);
}

}  // namespace
}  // namespace ttq
