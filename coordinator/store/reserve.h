#pragma once

#include <cstdint>
#include <mutex>

#include "base/file.h"

namespace ttq {

// A file that only holds room, so that what frees a full disk can still be written to the database. Thread-safe.
class Reserve {
 public:
  static constexpr int64_t kBytes = int64_t{4} << 20;

  explicit Reserve(fs::path file) : file_(std::move(file)) {}

  // Takes its room again, if the disk has plenty.
  void Refill();
  // Gives a slice back to the disk. Returns false if none was left.
  bool Release();
  int64_t Left() const;

 private:
  fs::path file_;
  std::mutex mutex_;
};

}  // namespace ttq
