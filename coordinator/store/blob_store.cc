#include "coordinator/store/blob_store.h"

#include <algorithm>

#include "base/error.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "coordinator/store/state_folder.h"

namespace ttq {
namespace {

constexpr int64_t kMaxBlobBytes = int64_t{64} << 30;
constexpr uint64_t kReservedBytes = uint64_t{256} << 20;
constexpr uint64_t kReservedFromUrgentBytes = uint64_t{1} << 20;
constexpr const char* kMismatch = "The upload does not match its size and hash.";

bool IsSettled(const fs::path& blob) {
  std::error_code gone;
  return fs::last_write_time(blob, gone) < fs::file_time_type::clock::now() - std::chrono::hours(1) && !gone;
}

}  // namespace

BlobStore::BlobStore(fs::path folder) : folder_(std::move(folder)) { fs::create_directories(folder_); }

fs::path BlobStore::PathOf(const std::string& sha256) const {
  if (!IsSha256(sha256)) throw InputError("A blob's name must be 64 lower-case hexadecimal digits.");
  return folder_ / sha256;
}

fs::path BlobStore::PathForNew(const v1::Blob& blob, bool is_urgent) const {
  if (blob.size() > kMaxBlobBytes) {
    throw InputError("A file of {} bytes is over the limit of {}.", blob.size(), kMaxBlobBytes);
  }
  const int64_t size = std::max<int64_t>(blob.size(), 0);
  if (!is_urgent || FreeBytes(folder_) < size + kReservedFromUrgentBytes) {
    refused_bytes_ = size;
    if (const std::string why = WhyFull(); !why.empty()) throw DiskFullError("{}", why);
    refused_bytes_ = 0;
  }
  return PathOf(blob.sha256());
}

std::string BlobStore::WhyFull() const {
  std::error_code unknown;
  const fs::space_info disk = fs::space(folder_, unknown);
  // The database must still be able to record what happens.
  if (unknown || disk.available >= refused_bytes_ + std::min(kReservedBytes, disk.capacity / 10)) return "";
  return ValidUtf8(fmt::format("The disk of {} is full. Make room, for example with `ttq rm`.", folder_.string()));
}

BlobStore::Writer::Writer(const BlobStore& store, v1::Blob blob, bool is_urgent)
    : store_(store), blob_(std::move(blob)), file_(store.PathForNew(blob_, is_urgent)) {}

void BlobStore::Writer::Add(std::string_view chunk) {
  size_ += std::ssize(chunk);
  if (size_ > blob_.size()) throw InputError(kMismatch);
  file_.Write(chunk);
  hash_.Add(chunk);
}

void BlobStore::Writer::Commit() {
  if (size_ != blob_.size() || hash_.Finish() != blob_.sha256()) throw InputError(kMismatch);
  {
    const std::scoped_lock lock(store_.mutex_);
    ++store_.awaited_[blob_.sha256()];
    store_.damaged_.erase(blob_.sha256());
  }
  file_.Place();
  store_.commits_.Note();
}

fs::path BlobStore::Find(const std::string& sha256) const {
  fs::path path = PathOf(sha256);
  if (!fs::exists(path)) throw NotFoundError("The coordinator has no file {}.", sha256);
  return path;
}

void BlobStore::Read(const std::string& sha256, const std::function<void(std::string_view)>& take) const {
  const fs::path path = Find(sha256);
  Sha256 hash;
  if (fs::is_regular_file(path)) {
    ReadChunks(path, [&](std::string_view chunk) {
      hash.Add(chunk);
      take(chunk);
    });
  }
  if (hash.Finish() == sha256) return;
  const std::scoped_lock lock(mutex_);
  damaged_.insert(sha256);
  throw NotFoundError("The coordinator's copy of the file {} is damaged.", sha256);
}

bool BlobStore::IsLost(const std::string& sha256) const {
  const std::scoped_lock lock(mutex_);
  return !IsSha256(sha256) || damaged_.contains(sha256) || !fs::exists(folder_ / sha256);
}

void BlobStore::NoteNamed(const std::string& sha256, bool all) const {
  const std::scoped_lock lock(mutex_);
  const auto found = awaited_.find(sha256);
  if (found != awaited_.end() && (all || --found->second == 0)) awaited_.erase(found);
}

void BlobStore::Remove(const std::string& sha256) const {
  const std::scoped_lock lock(mutex_);
  if (awaited_.contains(sha256)) return;
  if (keeps_all_) {
    MoveToUnclaimed(sha256);
  } else {
    std::error_code left_for_sweep;
    fs::remove(PathOf(sha256), left_for_sweep);
  }
}

void BlobStore::Retire(const std::string& sha256) const {
  const std::scoped_lock lock(mutex_);
  if (!IsSettled(PathOf(sha256))) return;
  if (awaited_.erase(sha256) > 0 && !keeps_all_) {
    fs::remove(PathOf(sha256));
  } else {
    MoveToUnclaimed(sha256);
  }
}

void BlobStore::MoveToUnclaimed(const std::string& sha256) const {
  const fs::path unclaimed = folder_.parent_path() / kUnclaimedName;
  CreateFolder(unclaimed);
  std::error_code gone;
  fs::rename(PathOf(sha256), unclaimed / sha256, gone);
  if (!gone) log::Info("No trial names the file {}, so it is now in {}", sha256, unclaimed.string());
}

void BlobStore::Reclaim(const std::function<bool(const std::string&)>& is_needed) const {
  std::error_code none;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_.parent_path() / kUnclaimedName, none)) {
    const std::string name = entry.path().filename();
    if (IsSha256(name) && !fs::exists(folder_ / name) && is_needed(name)) fs::rename(entry, folder_ / name);
  }
}

void BlobStore::RemovePartial() const {
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    if (AtomicFile::IsPartial(entry)) fs::remove(entry);
  }
}

std::vector<std::string> BlobStore::Settled() const {
  std::vector<std::string> names;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    std::string name = entry.path().filename();
    if (IsSha256(name) && IsSettled(entry)) names.push_back(std::move(name));
  }
  return names;
}

}  // namespace ttq
