#include "data/formats/file_source.h"

#include <algorithm>
#include <future>
#include <thread>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/sealed_file.h"
#include "base/sha256.h"
#include "data/image/decode.h"
#include "data/sample_order.h"

namespace ttq {
namespace {

constexpr uint64_t kNoFile = UINT64_MAX;
constexpr uint64_t kBytesDigested = uint64_t{256} << 20;
constexpr double kSecondsOfPatience = 4;
// They wait for the disk, so there may be more than cores.
constexpr int64_t kMostThreads = 32;
constexpr int64_t kFilesWorthAThread = 256;

// kNoFile for all but a regular file.
uint64_t SizeOf(const fs::path& path) {
  std::error_code missing;
  return fs::file_size(path, missing);
}

void ForEachAtOnce(int64_t count, const std::function<void(int64_t)>& work) {
  const auto threads = static_cast<int>(std::min(kMostThreads, 1 + (count / kFilesWorthAThread)));
  std::vector<std::future<void>> parts;
  parts.reserve(threads);
  for (int thread = 0; thread < threads; ++thread) {
    parts.push_back(std::async(std::launch::async, [&work, share = ShareOf(count, thread, threads)] {
      for (int64_t i = share.begin; i < share.end; ++i) work(i);
    }));
  }
  for (std::future<void>& part : parts) part.get();
}

// A copy or a remount may be under way. Giving up is no InputError, so a trial starts again from its checkpoint.
void Await(const fs::path& path, const std::function<bool()>& is_back) {
  for (const Stopwatch waited; !is_back(); std::this_thread::sleep_for(std::chrono::milliseconds(50))) {
    if (waited.Seconds() < kSecondsOfPatience) continue;
    throw Error("The data has changed while in use: {} {}.", path.string(),
                SizeOf(path) == kNoFile ? "is gone" : "has another size");
  }
}

}  // namespace

uint32_t FileSource::Add(const std::string& name) {
  names_ += name;
  starts_.push_back(names_.size());
  return starts_.size() - 2;
}

void FileSource::Measure() {
  sizes_.resize(starts_.size() - 1);
  ForEachAtOnce(std::ssize(sizes_), [this](int64_t index) {
    const fs::path path = root_ / NameOf(index);
    Await(path, [&] {
      sizes_[index] = SizeOf(path);
      if (sizes_[index] != kNoFile) return true;
      // A broken link, a pipe or a file in a forbidden folder is there, though it cannot be read.
      std::error_code unknown;
      const fs::file_type type = fs::symlink_status(path, unknown).type();
      return type != fs::file_type::not_found && type != fs::file_type::regular;
    });
  });
}

std::string FileSource::BytesOf(int64_t index) const {
  const fs::path path = root_ / NameOf(index);
  const uint64_t size = sizes_[index];
  // Reading a pipe would never end.
  if (size == kNoFile) throw InputError("Cannot read {}: it is a broken link, or not a regular file.", path.string());
  std::string bytes;
  bool has_failed = false;
  Await(path, [&] {
    while (SizeOf(path) == size) {
      try {
        bytes = ReadFile(path, kMaxImageFileBytes);
        return bytes.size() == size;
      } catch (const InputError&) {
        // The first time, it may have gone just now.
        if (std::exchange(has_failed, true) && SizeOf(path) == size) throw;
      }
    }
    return false;
  });
  return bytes;
}

Image FileSource::Read(int64_t index, int64_t enough) const { return ReadPart(index, enough, {}); }

Image FileSource::ReadPart(int64_t index, int64_t enough, const NeededPart& needed) const {
  return DecodeImageFile(BytesOf(index), root_ / NameOf(index), enough, needed);
}

std::string FileSource::NameOf(int64_t index) const {
  return names_.substr(starts_[index], starts_[index + 1] - starts_[index]);
}

// Checkpoints hold these, so they never change.
uint32_t FileSource::Fingerprint(int64_t index, uint32_t crc) const {
  std::string facts = NameOf(index);
  if (index % 1000 == 0) AppendNumber(facts, sizes_[index]);
  return Crc32(facts, crc);
}

std::string FileSource::Digest() const {
  uint64_t total = 0;
  for (const uint64_t size : sizes_) total += size > kMaxImageFileBytes ? 0 : size;
  const auto stride = static_cast<int64_t>(1 + (total / kBytesDigested));
  std::vector<uint32_t> contents((std::ssize(sizes_) + stride - 1) / stride);
  ForEachAtOnce(std::ssize(contents), [&](int64_t i) {
    try {
      if (sizes_[i * stride] <= kMaxImageFileBytes) contents[i] = Crc32(BytesOf(i * stride));
    } catch (const InputError&) {
      // Training reports it as unreadable.
      contents[i] = 0;
    }
  });
  return Sha256().Add(names_).Add(AsBytes(starts_)).Add(AsBytes(sizes_)).Add(AsBytes(contents)).Finish();
}

}  // namespace ttq
