#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "data/image/image.h"

namespace ttq {

class ImageCache;

// Numbered images. Thread-safe.
class ImageSource {
 public:
  virtual ~ImageSource() = default;

  // `enough` is as for DecodeImage. Throws InputError with the file and the cause.
  virtual Image Read(int64_t index, int64_t enough) const = 0;
  // The same, but only the needed pixels must be right.
  virtual Image ReadPart(int64_t index, int64_t enough, const NeededPart& /*needed*/) const {
    return Read(index, enough);
  }
  // The same in every copy of the data set.
  virtual std::string NameOf(int64_t index) const = 0;
  // Continues a CRC with what is cheap to know of the image.
  virtual uint32_t Fingerprint(int64_t index, uint32_t crc) const = 0;
  // Of all its images, as DataDigest describes it.
  virtual std::string Digest() const = 0;
};

// A list of labelled images.
struct Examples {
  struct Item {
    uint32_t image;
    int32_t label;
  };

  std::shared_ptr<const ImageSource> images;
  std::vector<Item> items;
  // If there is one, a Transform keeps its work there. All who use one cache must use the same Transform.
  std::shared_ptr<ImageCache> cache;

  // Images of one size, one after the other.
  static Examples InMemory(ImageSize size, std::vector<uint8_t> pixels, std::span<const int32_t> labels);

  int64_t size() const { return std::ssize(items); }
  Image Read(int64_t index, int64_t enough = 0) const { return images->Read(items[index].image, enough); }
  // Each label becomes `labels[label]`.
  void Relabel(std::span<const int32_t> labels);
  void KeepFirst(int64_t count);
  // Moves a share of each class to the result, but never all of one. The seed and the images' names decide which.
  Examples TakeShare(double share, uint64_t seed);
  uint32_t Fingerprint(uint32_t crc = 0) const;
};

}  // namespace ttq
