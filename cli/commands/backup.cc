#include <algorithm>

#include "base/error.h"
#include "base/sha256.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/progress.h"
#include "coordinator/store/state_folder.h"

namespace ttq {
namespace {

struct BackupFlags {
  ClientFlags client;
  std::string out;
};

// Puts the parts of a backup together into a folder of state.
class Receiver {
 public:
  explicit Receiver(fs::path folder)
      : folder_(std::move(folder)), file_(std::make_unique<AtomicFile>(folder_ / kDatabaseName)) {
    CreateFolder(folder_ / kBlobsName);
  }

  void Take(const v1::BackupResponse& part) {
    if (part.sha256() != blob_) {
      if (!IsSha256(part.sha256())) throw Error("The coordinator sent a file whose name is no hash.");
      FinishFile();
      blob_ = part.sha256();
      file_ = std::make_unique<AtomicFile>(folder_ / kBlobsName / blob_);
    }
    file_->Write(part.chunk());
    hash_.Add(part.chunk());
    bytes_ += std::ssize(part.chunk());
  }

  void FinishFile() {
    if (std::exchange(hash_, {}).Finish() == blob_ || blob_.empty()) {
      file_->Commit();
      ++files_;
    } else {
      damaged_.push_back(blob_);
    }
    file_.reset();
  }

  int64_t files() const { return files_; }
  int64_t bytes() const { return bytes_; }
  const std::vector<std::string>& damaged() const { return damaged_; }

 private:
  fs::path folder_;
  // Empty for the database.
  std::string blob_;
  std::unique_ptr<AtomicFile> file_;
  Sha256 hash_;
  int64_t files_ = 0;
  int64_t bytes_ = 0;
  std::vector<std::string> damaged_;
};

// Removes what a backup that was cut short has left there. Throws InputError if there is anything else.
void ClearForBackup(const fs::path& out) {
  const auto is_leftover = [](const fs::path& path) {
    return path.filename().string().starts_with(kUnfinishedBackupPrefix);
  };
  std::error_code no_folder;
  const std::vector<fs::path> entries(fs::directory_iterator(out, no_folder), {});
  // A coordinator that refused the folder has left its lock.
  const auto is_lock = [](const fs::path& path) { return path.filename() == "coordinator.lock"; };
  if (no_folder || !std::ranges::all_of(entries, [&](const fs::path& it) { return is_leftover(it) || is_lock(it); })) {
    throw InputError("{} exists. Name a new folder.", out.string());
  }
  for (const fs::path& entry : entries) {
    if (!is_leftover(entry)) continue;
    const Descriptor lock = LockFolderItself(entry, "backup");
    fs::remove_all(entry);
  }
}

int Run(const BackupFlags& flags) {
  const fs::path out = (fs::absolute(flags.out) / "").lexically_normal().parent_path();
  if (fs::exists(out)) ClearForBackup(out);
  Client client(OpenCoordinator(flags.client));
  // So that a backup that is cut short cannot be taken for a whole one.
  const TempFolder unfinished(fs::exists(out) ? out : out.parent_path(), kUnfinishedBackupPrefix);
  const Descriptor lock = LockFolderItself(unfinished.path(), "backup");
  Receiver receiver(unfinished.path());
  client.Backup([&receiver, progress = std::make_shared<Progress>("Copying")](const v1::BackupResponse& part) {
    receiver.Take(part);
    progress->Show(receiver.bytes(), part.total_bytes());
  });
  receiver.FinishFile();
  CreateFolder(out);
  for (const char* name : {kBlobsName, kDatabaseName}) fs::rename(unfinished.path() / name, out / name);
  SyncFolder(out);

  if (flags.client.json) {
    PrintJson({{"path", out.string()},
               {"files", receiver.files()},
               {"bytes", receiver.bytes()},
               {"damaged", receiver.damaged()}});
  } else {
    fmt::print("Wrote {0}: {1} and {2} bytes. `ttq coordinator --state` serves it.\n", Printable(out.string()),
               Count(receiver.files(), "file"), receiver.bytes());
  }
  if (receiver.damaged().empty()) return 0;
  throw Error("The backup lacks what is damaged at the coordinator: {}. `ttq check --state {}` names the trials.",
              Join(receiver.damaged(), ", "), ShellWord(out.string()));
}

}  // namespace

Command BackupCommand() {
  const auto flags = std::make_shared<BackupFlags>();
  return {
      .name = "backup",
      .about = "Copy a running coordinator's state",
      .example = "backup --out /backups/ttq-monday",
      .flags = WithClientFlags(flags->client, {{.names = "-o,--out",
                                                .into = &flags->out,
                                                .about = "A new folder",
                                                .value_name = "DIR",
                                                .is_required = true}}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
