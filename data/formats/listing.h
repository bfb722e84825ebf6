#pragma once

#include <string>
#include <vector>

#include "base/file.h"

// Looks into folders, passing over hidden files and the clutter of file managers. These throw InputError if a folder
// cannot be listed.
namespace ttq {

// Each in the order of Python's sorted(). Images are told by their extension.
struct Listing {
  std::vector<std::string> folders;
  std::vector<std::string> images;
  std::vector<std::string> others;
};

Listing List(const fs::path& folder);

// Whether there is an image in the folder, or up to `depth` folders down.
bool HasImages(const fs::path& folder, int depth);

// Whether there are images from one to two folders down.
bool HasImagesBelow(const fs::path& folder);

// The subfolders that have images, up to a few folders down.
std::vector<std::string> FoldersWithImages(const fs::path& folder, const Listing& listing);

}  // namespace ttq
