#include "coordinator/store/backup.h"

#include <unistd.h>

#include <memory>

#include "coordinator/store/journal.h"
#include "coordinator/store/store.h"

namespace ttq {
namespace {

constexpr const char* kScratchName = "backups-in-progress";

// A worker that attached to the copy would be ahead of it, and the steps in between would never get their rows.
void InterruptAttempts(Store& store) {
  std::vector<TrialChange> changes;
  store.ForEachLiveTrial([&](const v1::TrialRecord& record) {
    if (!record.has_attempt()) return;
    LoseRanks(
        changes.emplace_back(ChangeOf(record)), [](const v1::RankRecord&) { return true; }, "This state is a backup.");
  });
  store.Save(changes);
}

// The state's own disk may be full, which is when a backup is wanted most.
std::unique_ptr<TempFolder> ScratchFor(const fs::path& state) {
  const fs::path database = state / kDatabaseName;
  const uint64_t needed = fs::file_size(database) + fs::file_size(JournalOf(database)) + (uint64_t{1} << 20);
  if (FreeBytes(state) >= needed) return std::make_unique<TempFolder>(state / kScratchName);
  std::error_code none;
  for (const fs::path& folder : {fs::temp_directory_path(none), fs::path("/dev/shm")}) {
    if (access(folder.c_str(), W_OK) == 0 && FreeBytes(folder) >= needed) return std::make_unique<TempFolder>(folder);
  }
  throw DiskFullError(
      "A backup needs {} MB for a copy of the database, and neither {}, the coordinator's TMPDIR nor /dev/shm has "
      "them. "
      "Make room, or stop the coordinator and copy that folder.",
      (needed >> 20) + 1, state.string());
}

}  // namespace

void SendBackup(const fs::path& state, const std::function<void(const v1::BackupResponse&)>& send) {
  const std::unique_ptr<TempFolder> scratch = ScratchFor(state);
  const fs::path database = scratch->path() / kDatabaseName;
  Store(state / kDatabaseName).CopyTo(database);
  std::vector<std::string> blobs;
  {
    Store copy(database);
    InterruptAttempts(copy);
    copy.ForEachBlob([&](const std::string& blob) { blobs.push_back(blob); });
  }
  CloseJournal(database);
  uint64_t bytes = fs::file_size(database);
  for (const std::string& blob : blobs) {
    if (const fs::path path = state / kBlobsName / blob; fs::is_regular_file(path)) bytes += fs::file_size(path);
  }
  v1::BackupResponse part;
  part.set_total_bytes(static_cast<int64_t>(bytes));
  const auto send_chunk = [&](std::string_view chunk) {
    part.set_chunk(chunk.data(), chunk.size());
    send(part);
  };
  ReadChunks(database, send_chunk);
  for (const std::string& blob : blobs) {
    part.set_sha256(blob);
    // One that is missing arrives empty, for the client to find damaged.
    send_chunk("");
    if (const fs::path path = state / kBlobsName / blob; fs::is_regular_file(path)) ReadChunks(path, send_chunk);
  }
}

void RemoveUnfinishedBackups(const fs::path& state) { fs::remove_all(state / kScratchName); }

}  // namespace ttq
