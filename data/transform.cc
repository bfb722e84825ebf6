#include "data/transform.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <optional>

#include "data/image/resample.h"
#include "data/image_cache.h"

namespace ttq {
namespace {

// A decoder's own shrinking is coarse, so it leaves this factor to Resample.
constexpr int64_t kResamplingMargin = 2;

double Real(int64_t number) { return static_cast<double>(number); }

// The sides are rounded as torchvision does it.
ImageSize ScaledSize(const ImageSize& from, const Transform& transform) {
  const ImageSize& to = transform.size;
  if (from.HasSidesOf(to)) return from;
  int64_t height = to.height * transform.resize / std::min(to.height, to.width);
  int64_t width = to.width * transform.resize / std::min(to.height, to.width);
  if (transform.keep_aspect && from.height * width <= from.width * height) {
    width = height * from.width / from.height;
  } else if (transform.keep_aspect) {
    height = width * from.height / from.width;
  }
  return {.channels = from.channels, .height = height, .width = width};
}

// The center is found as torchvision does it.
Window PlaceCrop(const ImageSize& scaled, const ImageSize& to, std::optional<Random> random) {
  const auto offset = [&random](int64_t room) {
    return random ? random->Below(room + 1) : static_cast<int64_t>(std::nearbyint(Real(room) / 2));
  };
  const int64_t top = offset(scaled.height - to.height);
  const int64_t left = offset(scaled.width - to.width);
  return {.top = top, .left = left, .bottom = top + to.height, .right = left + to.width};
}

// Inception's rule: 8 to 100 % of the area, stretched by at most 4/3 either way.
Grid RandomResizedCrop(const ImageSize& from, const ImageSize& to, Random random) {
  const double full_height = Real(from.height);
  const double full_width = Real(from.width);
  const double aspect = Real(to.width) / Real(to.height);
  double height = std::min(full_height, full_width / aspect);
  double width = height * aspect;
  for (int tries = 0; tries < 10; ++tries) {
    const double area = full_height * full_width * std::lerp(0.08, 1.0, random.Uniform());
    const double drawn_width = std::sqrt(area * aspect * std::pow(4.0 / 3, (2 * random.Uniform()) - 1));
    if (drawn_width > full_width || area / drawn_width > full_height) continue;
    width = drawn_width;
    height = area / width;
    break;
  }
  const auto axis = [&random](double full, double part, int64_t count) {
    return Sampling{.origin = (full - part) * random.Uniform(), .step = part / Real(count), .count = count};
  };
  const Sampling rows = axis(full_height, height, to.height);
  return {.rows = rows, .columns = axis(full_width, width, to.width)};
}

Image Cut(const Image& image, const Window& part) {
  const auto [channels, height, width] = image.size;
  Image result{.size = {.channels = channels, .height = part.bottom - part.top, .width = part.right - part.left}};
  result.pixels.reserve(result.size.Values());
  for (int64_t y = part.top; y < part.bottom; ++y) {
    const uint8_t* row = &image.pixels[((y * width) + part.left) * channels];
    result.pixels.insert(result.pixels.end(), row, row + (result.size.width * channels));
  }
  return result;
}

// One crop of an image: from its file or from the cache, which give the same pixels.
class Cropper {
 public:
  // Without `random`, takes the center.
  Cropper(const Transform& transform, std::optional<Random> random) : transform_(transform), random_(random) {}

  Image Read(const Examples& examples, int64_t index) const {
    ImageCache* const cache = examples.cache.get();
    const ImageCache::Key key{
        .source = examples.images.get(), .image = examples.items[index].image, .is_center = !random_};
    if (const ImageCache::Entry* kept = cache == nullptr ? nullptr : cache->Find(key)) return Finish(*kept);

    // Room never grows, so an image that fits after decoding was decoded for keeping.
    const auto fits = [&](const ImageSize& from) { return cache != nullptr && cache->HasRoomFor(KeptSize(from)); };
    const int64_t enough = (IsResized() ? 2 : 1) * kResamplingMargin * transform_.resize;
    Image image = examples.images->ReadPart(key.image, enough, [&](const ImageSize& from) {
      return random_ && fits(from) ? Window::Whole(from) : PartRead(GridFor(from), from);
    });
    if (!fits(image.size)) return FromDecoded(std::move(image));
    ImageCache::Entry entry = ToKeep(std::move(image));
    Image result = Finish(entry);
    cache->Keep(key, std::move(entry));
    return result;
  }

 private:
  bool IsResized() const { return random_ && transform_.crop == v1::CROP_RESIZED; }

  Grid GridFor(const ImageSize& from) const {
    if (random_ && IsResized()) return RandomResizedCrop(from, transform_.size, *random_);
    const ImageSize scaled = ScaledSize(from, transform_);
    return GridOfScaled(from, scaled, PlaceCrop(scaled, transform_.size, random_));
  }

  Image FromDecoded(Image image) const {
    if (!IsResized() && image.size.HasSidesOf(transform_.size)) return image;
    return Resample(image, GridFor(image.size));
  }

  // The cache gets the last form that all crops share: the center itself, the scaled image, or else the decoded one.
  bool KeepsScaled(const ImageSize& from) const {
    return !IsResized() && ScalesAlikeInParts(from, ScaledSize(from, transform_));
  }

  ImageSize KeptSize(const ImageSize& from) const {
    if (!random_) return {.channels = from.channels, .height = transform_.size.height, .width = transform_.size.width};
    return KeepsScaled(from) ? ScaledSize(from, transform_) : from;
  }

  ImageCache::Entry ToKeep(Image image) const {
    if (!random_) return {.image = FromDecoded(std::move(image)), .is_scaled = true};
    if (!KeepsScaled(image.size)) return {.image = std::move(image), .is_scaled = false};
    const ImageSize scaled = ScaledSize(image.size, transform_);
    return {.image = Resample(image, GridOfScaled(image.size, scaled, Window::Whole(scaled))), .is_scaled = true};
  }

  Image Finish(const ImageCache::Entry& kept) const {
    if (kept.is_scaled) return Cut(kept.image, PlaceCrop(kept.image.size, transform_.size, random_));
    return Resample(kept.image, GridFor(kept.image.size));
  }

  const Transform& transform_;
  std::optional<Random> random_;
};

// What comes in from outside is black.
Image Shift(const Image& image, int64_t shift_y, int64_t shift_x) {
  const auto [channels, height, width] = image.size;
  Image result{.size = image.size, .pixels = std::vector<uint8_t>(image.pixels.size())};
  const int64_t left = std::max<int64_t>(0, -shift_x);
  const int64_t count = (width - std::abs(shift_x)) * channels;
  for (int64_t y = std::max<int64_t>(0, -shift_y); count > 0 && y < std::min(height, height - shift_y); ++y) {
    std::copy_n(&image.pixels[(((y + shift_y) * width) + left + shift_x) * channels], count,
                &result.pixels[((y * width) + left) * channels]);
  }
  return result;
}

template <int kChannels>
void Mirror(Image& image) {
  const int64_t stride = image.size.width * kChannels;
  for (int64_t y = 0; y < image.size.height; ++y) {
    uint8_t* left = &image.pixels[y * stride];
    for (uint8_t* right = left + stride - kChannels; left < right; left += kChannels, right -= kChannels) {
      std::array<uint8_t, kChannels> pixel{};
      std::memcpy(pixel.data(), left, kChannels);
      std::memcpy(left, right, kChannels);
      std::memcpy(right, pixel.data(), kChannels);
    }
  }
}

}  // namespace

Image Transform::ForEvaluation(const Examples& examples, int64_t index) const {
  return WithChannels(Cropper(*this, std::nullopt).Read(examples, index), size.channels);
}

Image Transform::ForTraining(const Examples& examples, int64_t index, Random random) const {
  const int64_t shift_y = random.Below((2 * crop_padding) + 1) - crop_padding;
  const int64_t shift_x = random.Below((2 * crop_padding) + 1) - crop_padding;
  const bool flipped = flip && random.Below(2) == 1;
  const bool draws = crop == v1::CROP_RANDOM || crop == v1::CROP_RESIZED;
  Image image = Cropper(*this, draws ? std::optional(random) : std::nullopt).Read(examples, index);
  if (shift_y != 0 || shift_x != 0) image = Shift(image, shift_y, shift_x);
  if (flipped) (image.size.channels == 1 ? Mirror<1> : Mirror<3>)(image);
  return WithChannels(std::move(image), size.channels);
}

}  // namespace ttq
