#include "data/formats/listing.h"

#include <algorithm>
#include <array>

#include "base/error.h"
#include "base/text.h"

namespace ttq {
namespace {

// With those that cannot be decoded, so that they are counted as unreadable and not passed over.
constexpr auto kExtensions =
    std::to_array<std::string_view>({"jpg", "jpeg", "jpe", "jfif", "png", "webp", "avif", "bmp", "gif", "heic", "heif",
                                     "jxl", "pgm", "ppm", "tif", "tiff"});
constexpr auto kClutter = std::to_array<std::string_view>(
    {"__macosx", "__pycache__", "@eadir", "$recycle.bin", "lost+found", "thumbs.db", "desktop.ini", "icon\r"});

bool IsImageName(std::string_view name) {
  const size_t dot = name.rfind('.');
  return dot != std::string_view::npos && std::ranges::count(kExtensions, Lower(name.substr(dot + 1))) > 0;
}

Listing ListUpTo(const fs::path& folder, size_t most_images) {
  Listing listing;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error);
       !error && entry != fs::directory_iterator() && listing.images.size() < most_images; entry.increment(error)) {
    std::string name = entry->path().filename();
    if (name.starts_with('.') || std::ranges::count(kClutter, Lower(name)) > 0) continue;
    if (std::error_code broken_link; entry->is_directory(broken_link)) {
      listing.folders.push_back(std::move(name));
    } else {
      (IsImageName(name) ? listing.images : listing.others).push_back(std::move(name));
    }
  }
  if (error) throw InputError("{} cannot be listed: {}", folder.string(), error.message());
  for (std::vector<std::string>* names : {&listing.folders, &listing.images, &listing.others}) {
    std::ranges::sort(*names);
  }
  return listing;
}

}  // namespace

Listing List(const fs::path& folder) { return ListUpTo(folder, SIZE_MAX); }

bool HasImages(const fs::path& folder, int depth) {
  const Listing listing = ListUpTo(folder, 1);
  const auto has_images = [&](const std::string& name) { return HasImages(folder / name, depth - 1); };
  return !listing.images.empty() || (depth > 0 && std::ranges::any_of(listing.folders, has_images));
}

bool HasImagesBelow(const fs::path& folder) {
  return std::ranges::any_of(List(folder).folders,
                             [&](const std::string& name) { return HasImages(folder / name, 1); });
}

std::vector<std::string> FoldersWithImages(const fs::path& folder, const Listing& listing) {
  std::vector<std::string> names = listing.folders;
  std::erase_if(names, [&](const std::string& name) { return !HasImages(folder / name, 3); });
  return names;
}

}  // namespace ttq
