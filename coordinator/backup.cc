#include "coordinator/backup.h"

#include "coordinator/store.h"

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

}  // namespace

void SendBackup(const fs::path& state, const std::function<void(const v1::BackupResponse&)>& send) {
  const TempFolder scratch(state / kScratchName);
  const fs::path database = scratch.path() / kDatabaseName;
  Store(state / kDatabaseName).CopyTo(database);
  std::vector<std::string> blobs;
  {
    Store copy(database);
    InterruptAttempts(copy);
    copy.ForEachBlob([&](const std::string& blob) { blobs.push_back(blob); });
  }
  uint64_t bytes = fs::file_size(database);
  for (const std::string& blob : blobs) {
    if (const fs::path path = state / kBlobsName / blob; fs::exists(path)) bytes += fs::file_size(path);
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
    if (const fs::path path = state / kBlobsName / blob; fs::exists(path)) ReadChunks(path, send_chunk);
  }
}

void RemoveUnfinishedBackups(const fs::path& state) { fs::remove_all(state / kScratchName); }

}  // namespace ttq
