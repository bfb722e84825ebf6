#include "coordinator/blob_store.h"

#include <algorithm>

#include "base/error.h"
#include "base/sha256.h"

namespace ttq {
namespace {

constexpr int64_t kMaxBlobBytes = int64_t{64} << 30;
constexpr uint64_t kReservedBytes = uint64_t{256} << 20;
constexpr const char* kMismatch = "The upload does not match its size and hash.";

}  // namespace

BlobStore::BlobStore(fs::path folder) : folder_(std::move(folder)) { fs::create_directories(folder_); }

fs::path BlobStore::PathOf(const std::string& sha256) const {
  if (!IsSha256(sha256)) throw InputError("A blob's name must be 64 lower-case hexadecimal digits.");
  return folder_ / sha256;
}

fs::path BlobStore::PathForNew(const v1::Blob& blob) const {
  if (blob.size() > kMaxBlobBytes) {
    throw InputError("A file of {} bytes is over the limit of {}.", blob.size(), kMaxBlobBytes);
  }
  // The database must still be able to record what happens, and `ttq rm`.
  if (const fs::space_info disk = fs::space(folder_);
      disk.available < std::max<int64_t>(blob.size(), 0) + std::min(kReservedBytes, disk.capacity / 10)) {
    throw Error("The disk of {} is full. Make room, for example with `ttq rm`.", folder_.string());
  }
  return PathOf(blob.sha256());
}

BlobStore::Writer::Writer(const BlobStore& store, v1::Blob blob)
    : store_(store), blob_(std::move(blob)), file_(store.PathForNew(blob_)) {}

void BlobStore::Writer::Add(std::string_view chunk) {
  size_ += std::ssize(chunk);
  if (size_ > blob_.size()) throw InputError(kMismatch);
  file_.Write(chunk);
  hash_.Add(chunk);
}

void BlobStore::Writer::Commit() {
  if (size_ != blob_.size() || hash_.Finish() != blob_.sha256()) throw InputError(kMismatch);
  file_.Place();
  store_.commits_.Note();
}

fs::path BlobStore::Find(const std::string& sha256) const {
  fs::path path = PathOf(sha256);
  if (!fs::exists(path)) throw NotFoundError("The coordinator has no file {}.", sha256);
  return path;
}

void BlobStore::Remove(const std::string& sha256) const {
  std::error_code left_for_sweep;
  fs::remove(PathOf(sha256), left_for_sweep);
}

void BlobStore::RemovePartial() const {
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    if (AtomicFile::IsPartial(entry)) fs::remove(entry);
  }
}

std::vector<std::string> BlobStore::Settled() const {
  const auto old = fs::file_time_type::clock::now() - std::chrono::hours(1);
  std::vector<std::string> names;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    std::string name = entry.path().filename();
    if (std::error_code gone; IsSha256(name) && entry.last_write_time(gone) < old && !gone) {
      names.push_back(std::move(name));
    }
  }
  return names;
}

}  // namespace ttq
