#pragma once

#include <string_view>

#include "data/image/image.h"

namespace ttq {

// Collects what a file's metadata says about how its image is turned. As in Pillow, XMP counts where EXIF is silent.
// Damaged metadata says nothing.
class Orientation {
 public:
  // With or without "Exif\0\0" in front.
  void ReadExif(std::string_view exif);
  void ReadXmp(std::string_view xmp);

  Image Upright(Image image) const;
  // The part of a stored image of this size that holds the needed part of the upright one.
  Window StoredPart(const ImageSize& stored, const NeededPart& needed) const;

 private:
  int Number() const { return by_exif_ > 0 ? by_exif_ : by_xmp_; }
  bool IsTransposed() const { return Number() >= 5; }
  bool IsFromRight() const { return Number() == 2 || Number() == 3 || Number() >= 7; }
  bool IsFromBottom() const { return Number() == 3 || Number() == 4 || Number() == 6 || Number() == 7; }

  // From 1, which is upright, to 8. 0 if not known.
  int by_exif_ = 0;
  int by_xmp_ = 0;
};

}  // namespace ttq
