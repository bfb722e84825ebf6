#pragma once

#include <string>
#include <vector>

#include "base/file.h"
#include "data/examples.h"

namespace ttq {

// Image files under one folder. A file that goes missing or changes its size after Measure is not unreadable: Read
// waits a few seconds for it to come back, and then throws Error.
class FileSource : public ImageSource {
 public:
  explicit FileSource(fs::path root) : root_(std::move(root)) {}

  // Returns its index.
  uint32_t Add(const std::string& name);
  // Call once, after the last Add and before anything else.
  void Measure();

  Image Read(int64_t index, int64_t enough) const override;
  Image ReadPart(int64_t index, int64_t enough, const NeededPart& needed) const override;
  std::string NameOf(int64_t index) const override;
  uint32_t Fingerprint(int64_t index, uint32_t crc) const override;
  std::string Digest() const override;

 private:
  std::string BytesOf(int64_t index) const;

  fs::path root_;
  // All in one string, which takes a third of the memory of one each.
  std::string names_;
  std::vector<size_t> starts_ = {0};
  std::vector<uint64_t> sizes_;
};

}  // namespace ttq
