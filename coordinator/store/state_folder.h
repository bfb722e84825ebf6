#pragma once

#include <string>
#include <vector>

#include "base/file.h"
#include "coordinator/store/reserve.h"

namespace ttq {

// In the folder of the state. docs/reference/formats.md says what each holds.
constexpr const char* kDatabaseName = "ttq.sqlite";
constexpr const char* kBlobsName = "blobs";
constexpr const char* kUnclaimedName = "unclaimed";
// How the folder starts into which a backup is written until it is whole.
constexpr const char* kUnfinishedBackupPrefix = "ttq-unfinished-backup-";

// Keeps any other coordinator or check away from a state while it lives. Throws Error if one is there.
class StateLock {
 public:
  explicit StateLock(const fs::path& state);

 private:
  // The first release takes only this one.
  Descriptor file_;
  Descriptor folder_;
};

// Whether the folder has files of trials, but no database or an empty one.
bool HasLostItsDatabase(const fs::path& state);

// Moves those of the files that exist into a new folder under set-aside/, and returns that.
fs::path SetAside(const fs::path& state, const std::vector<fs::path>& files);

// A coordinator's hold on its state. Throws Error for a folder in which starting would lose or damage anything. It must
// outlive all connections to the database.
class StateFolder {
 public:
  explicit StateFolder(const fs::path& path);
  StateFolder(const StateFolder&) = delete;
  StateFolder& operator=(const StateFolder&) = delete;
  ~StateFolder();

  fs::path database() const { return path_ / kDatabaseName; }
  Reserve& reserve() { return reserve_; }
  // The database is damaged, so it cannot be trusted about which files are needed.
  bool is_in_doubt() const { return is_in_doubt_; }

 private:
  void SettleJournal() const;
  void LookForDamage();

  fs::path path_;
  StateLock lock_;
  Reserve reserve_;
  bool is_in_doubt_ = false;
};

}  // namespace ttq
