#pragma once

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
  // Stores nothing unless it is committed. Throws InputError if the chunks do not make the blob, and Error rather than
  // fill the last of the disk.
  class Writer {
   public:
    Writer(const BlobStore& store, v1::Blob blob);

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
  void Remove(const std::string& sha256) const;
  // Removes what a coordinator that was killed during uploads has left. Call before serving.
  void RemovePartial() const;
  // Those that were stored so long ago that nobody is about to name them.
  std::vector<std::string> Settled() const;

 private:
  fs::path PathOf(const std::string& sha256) const;
  fs::path PathForNew(const v1::Blob& blob) const;

  fs::path folder_;
  mutable SharedSync commits_{[this] { SyncFolder(folder_); }};
};

}  // namespace ttq
