#include "coordinator/store/state_folder.h"

#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "base/clock.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "coordinator/store/journal.h"
#include "coordinator/store/sqlite.h"

namespace ttq {
namespace {

// For SQLite's files beside the database, and for a migration.
constexpr uint64_t kBytesToStart = uint64_t{256} << 10;

bool HasEntry(const fs::path& folder, bool (*is_wanted)(std::string_view name)) {
  std::error_code missing;
  return std::ranges::any_of(fs::directory_iterator(folder, missing), [&](const fs::directory_entry& entry) {
    return is_wanted(entry.path().filename().string());
  });
}

// As a backup may be, which can still be checked.
bool IsReadOnly(const fs::path& folder) { return access(folder.c_str(), W_OK) != 0 && fs::is_directory(folder); }

void WarnOfNetworkDisk(const fs::path& state) {
  // NFS, SMB, SMB 2, CIFS, Lustre, GPFS and CephFS.
  constexpr auto kNetworkTypes =
      std::to_array<uint32_t>({0x6969, 0x517B, 0xFE534D42, 0xFF534D42, 0x0BD00BD0, 0x47504653, 0x00C36400});
  if (struct statfs disk{};
      statfs(state.c_str(), &disk) == 0 && std::ranges::count(kNetworkTypes, static_cast<uint32_t>(disk.f_type)) > 0) {
    log::Warning("{} is on a network disk, where locks may fail and the database be damaged. A local disk is safer.",
                 state.string());
  }
}

}  // namespace

StateLock::StateLock(const fs::path& state)
    : file_(IsReadOnly(state) ? Descriptor() : LockFolder(state, "coordinator")),
      folder_(LockFolderItself(state, "coordinator")) {}

bool HasLostItsDatabase(const fs::path& state) {
  const fs::path database = state / kDatabaseName;
  const auto has_bytes = [](const fs::path& file) { return fs::exists(file) && fs::file_size(file) > 0; };
  if (!has_bytes(database)) return has_bytes(JournalOf(database)) || HasEntry(state / kBlobsName, IsSha256);
  try {
    return HasEntry(state / kBlobsName, IsSha256) &&
           Database(database, Database::Mode::kReadAlone).Integer("PRAGMA schema_version") == 0;
  } catch (const DamagedError&) {
    // It may be whole with its journal.
    return false;
  }
}

fs::path SetAside(const fs::path& state, const std::vector<fs::path>& files) {
  fs::path folder = state / "set-aside" / std::to_string(UnixMillis());
  CreateFolder(folder);
  for (const fs::path& file : files) {
    if (fs::exists(fs::symlink_status(file))) fs::rename(file, folder / file.filename());
  }
  SyncFolder(folder);
  SyncFolder(state);
  return folder;
}

StateFolder::StateFolder(const fs::path& path) : path_(path), lock_(path), reserve_(path / "reserve") {
  if (HasLostItsDatabase(path_)) {
    throw Error(
        "{} is missing or empty, but the folder holds the files of trials. Put the database back, or run `ttq check "
        "--state {} --repair`, which rescues the models and makes a new one.",
        database().string(), ShellWord(path_.string()));
  }
  if (!fs::exists(database()) &&
      HasEntry(path_, [](std::string_view name) { return name.starts_with(kUnfinishedBackupPrefix); })) {
    throw Error("{} holds a backup that was cut short. Run `ttq backup` again.", path_.string());
  }
  WarnOfNetworkDisk(path_);
  while (FreeBytes(path_) < kBytesToStart && reserve_.Release()) {
  }
  SettleJournal();
  LookForDamage();
  reserve_.Refill();
}

StateFolder::~StateFolder() {
  try {
    if (fs::exists(database())) CloseJournal(database());
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): it then stays as after a kill.
  }
}

void StateFolder::SettleJournal() const {
  const fs::path journal = JournalOf(database());
  const Journal verdict = JudgeJournal(database());
  if (verdict == Journal::kForeign) {
    log::Warning("{} does not belong to this database, as after restoring a backup. It is now in {}.", journal.string(),
                 SetAside(path_, {journal, database().string() + "-shm"}).string());
  } else if (verdict == Journal::kDamaged) {
    const fs::path copy = SetAside(path_, {}) / journal.filename();
    fs::copy_file(journal, copy);
    log::Warning("{} is damaged, so the latest changes are lost. A copy of it is in {}.", journal.string(),
                 copy.string());
  } else if (verdict == Journal::kMissing) {
    log::Warning("The last coordinator did not stop in order, and {} is gone. The latest changes may be lost.",
                 journal.string());
  }
}

void StateFolder::LookForDamage() {
  if (!fs::exists(database()) || !IsQuickToCheck(database())) return;
  const std::string damage =
      Database(database(), fs::exists(JournalOf(database())) ? Database::Mode::kRead : Database::Mode::kReadAlone)
          .FindDamage();
  is_in_doubt_ = !damage.empty();
  if (!is_in_doubt_) return;
  log::Warning("The database is damaged: {}. No file is deleted until `ttq check --state {} --repair` has mended it.",
               damage, ShellWord(path_.string()));
}

}  // namespace ttq
