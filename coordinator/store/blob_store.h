#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "base/file.h"
#include "base/sha256.h"
#include "base/shared_sync.h"
#include "ttq/v1/trial.pb.h"

namespace ttq {

// Files named by their SHA-256. Thread-safe. A blob is either whole or absent.
class BlobStore {
 public:
  // Stores nothing unless it is committed. Throws InputError if the chunks do not make the blob, and DiskFullError
  // rather than fill the last of the disk, of which only an urgent one may take some.
  class Writer {
   public:
    Writer(const BlobStore& store, v1::Blob blob, bool is_urgent = false);

    void Add(std::string_view chunk);
    void Commit();

   private:
    const BlobStore& store_;
    v1::Blob blob_;
    AtomicFile file_;
    Sha256 hash_;
    int64_t size_ = 0;
  };

  explicit BlobStore(fs::path folder);

  // Makes the blobs that were committed survive a power cut. Callers share the wait.
  void Sync() const { commits_.Await(); }
  // Throws NotFoundError if it is not stored.
  fs::path Find(const std::string& sha256) const;
  // Passes on its content. Throws NotFoundError if it is not stored, or at the end if it has proved damaged.
  void Read(const std::string& sha256, const std::function<void(std::string_view)>& take) const;
  // Whether it is missing, or Read has found it damaged.
  bool IsLost(const std::string& sha256) const;
  // Why uploads are refused, or "" if there is room.
  std::string WhyFull() const;

  // An upload is awaited until a call names it, and safe from removal till then, whoever else lets go of that blob.
  // With `all`, every upload of it counts as named.
  void NoteNamed(const std::string& sha256, bool all) const;
  void Remove(const std::string& sha256) const;
  // For one that nothing names. If it was not uploaded to this process, the database may be older than the blobs, so
  // it is moved to unclaimed/ and not deleted.
  void Retire(const std::string& sha256) const;
  // From now on Remove deletes nothing either.
  void KeepAll() { keeps_all_ = true; }
  // Brings back from unclaimed/ those that are needed after all.
  void Reclaim(const std::function<bool(const std::string&)>& is_needed) const;
  // Removes what a coordinator that was killed during uploads has left. Call before serving.
  void RemovePartial() const;
  // Those that were stored so long ago that nobody is about to name them.
  std::vector<std::string> Settled() const;

 private:
  fs::path PathOf(const std::string& sha256) const;
  fs::path PathForNew(const v1::Blob& blob, bool is_urgent) const;
  void MoveToUnclaimed(const std::string& sha256) const;

  fs::path folder_;
  bool keeps_all_ = false;
  // The size of the last upload, if that was refused.
  mutable std::atomic<int64_t> refused_bytes_ = 0;
  mutable std::mutex mutex_;
  // How many uploads of each are awaited.
  mutable std::map<std::string, int> awaited_;
  mutable std::set<std::string> damaged_;
  mutable SharedSync commits_{[this] { SyncFolder(folder_); }};
};

}  // namespace ttq
