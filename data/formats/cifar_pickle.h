#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// The files of CIFAR's Python version, read without running anything from them. These throw InputError with `name`.
namespace ttq {

constexpr int64_t kCifarImageBytes = 3072;

struct CifarRecords {
  // For each image, its red, green and blue planes.
  std::string planes;
  std::vector<int64_t> labels;
};

CifarRecords ParseCifarPickle(std::string_view bytes, const std::string& name);
std::vector<std::string> ParseCifarPickleClasses(std::string_view bytes, const std::string& name);

}  // namespace ttq
