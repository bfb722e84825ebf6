#include "coordinator/store/store.h"

#include <fcntl.h>
#include <unistd.h>

#include <set>

#include "base/clock.h"
#include "base/error.h"
#include "base/log.h"
#include "base/sealed_file.h"
#include "coordinator/store/schema.h"

namespace ttq {
namespace {

// The rows or pages that one write removes. The journal then needs far less room than the reserve has.
constexpr int64_t kBatch = 200;
// Until the journal is folded, the pages by which the database grows have no place on the disk.
constexpr int64_t kMostUnfoldedPages = 256;
constexpr int64_t kPageSize = 4096;

}  // namespace

Store::Store(const fs::path& path, Reserve* reserve) : StoreReader(path), reserve_(reserve) {
  if (database_.Integer("PRAGMA schema_version") > 0 && database_.Integer("PRAGMA application_id") != kApplicationId) {
    throw Error("{} was not written by a released ttq. Name another folder.", path.string());
  }
  // Only a new database can be told this.
  if (database_.Integer("PRAGMA schema_version") == 0) database_.RunScript("PRAGMA auto_vacuum = INCREMENTAL");
  // JudgeJournal takes a journal that changes the schema for a foreign one, so it may hold nothing else.
  const bool migrates = database_.Integer("PRAGMA user_version") < std::ssize(Migrations());
  if (migrates) FoldJournal("TRUNCATE");
  database_.Migrate(Migrations());
  if (migrates) FoldJournal("TRUNCATE");
  // Sync does what `synchronous = FULL` would, but for many commits at once. Overwriting deleted rows would take room
  // on a disk that may be full.
  database_.RunScript(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 8000;"
      "PRAGMA journal_size_limit = 67108864; PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
      "PRAGMA cache_size = -32000; SELECT count(*) FROM sqlite_master");
  journal_ = Descriptor(open((fs::canonical(path).string() + "-wal").c_str(), O_RDONLY | O_CLOEXEC));
  if (journal_.get() < 0) throw Error("Cannot open the journal of {}: {}.", path.string(), SystemError());
}

void Store::SyncJournal() const {
  if (fdatasync(journal_.get()) != 0) {
    // The system may have dropped what it could not write, and would not say so again.
    log::Warning("Stopping, since the database cannot be written to disk: {}", SystemError());
    std::_Exit(1);
  }
}

void Store::FoldJournal(std::string_view mode) {
  try {
    database_.Run(fmt::format("PRAGMA wal_checkpoint({})", mode));
    folded_pages_ = database_.Integer("PRAGMA page_count");
  } catch (const Error& error) {
    log::Info("The journal stays as it is for now. {}", error.what());
    folded_pages_ += kMostUnfoldedPages;
  }
}

void Store::Write(Urgency urgency, const std::function<void()>& work) {
  for (bool is_first = true;; is_first = false) {
    try {
      database_.Transaction(work);
      break;
    } catch (const DiskFullError&) {
      if (urgency == Urgency::kUsual || (!is_first && (reserve_ == nullptr || !reserve_->Release()))) throw;
      FoldJournal("TRUNCATE");
    }
  }
  commits_.Note();
  if (database_.Integer("PRAGMA page_count") > folded_pages_ + kMostUnfoldedPages) FoldJournal("PASSIVE");
}

void Store::WriteReceipt(const Receipt& receipt) {
  if (const v1::SubmitRequest* request = receipt.submission; request != nullptr) {
    database_.Run("INSERT INTO experiments VALUES (?, ?, ?, 0)",
                  {receipt.experiment, UnixMillis(), request->spec().name()});
    database_.Run("INSERT INTO submissions VALUES (?, ?)", {receipt.experiment, request->SerializeAsString()});
  }
  if (receipt.key.empty()) return;
  database_.Run("INSERT INTO replies VALUES (?, ?, ?)", {receipt.key, receipt.experiment, receipt.reply});
}

void Store::WriteTrial(const v1::TrialRecord& record, std::vector<std::string>& released_blobs) {
  const auto [experiment, number] = IdOf(record);
  const std::string bytes = record.SerializeAsString();
  // What is left of a damaged record stays, with its files, for `ttq check` to see.
  database_.Run(
      fmt::format(
          "INSERT INTO trials VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET state = ?3, live = ?4{}",
          record.is_damaged() ? "" : ", record = ?6, checksum = ?7"),
      {experiment, number, int64_t{record.result().state()}, int64_t{IsLive(record) ? 1 : 0},
       int64_t{record.result().pretrain() ? 1 : 0}, bytes, int64_t{Crc32(bytes)}});
  if (record.is_damaged()) return;
  std::set<std::string> added = BlobsOf(record);
  std::vector<std::string> dropped;
  database_.Run("SELECT sha256 FROM blob_uses WHERE experiment = ? AND trial = ?", {experiment, number},
                [&](const Database::Row& row) {
                  if (added.erase(std::string(row.Bytes(0))) == 0) dropped.emplace_back(row.Bytes(0));
                });
  for (const std::string& blob : added) {
    database_.Run("INSERT INTO blob_uses VALUES (?, ?, ?)", {experiment, number, blob});
  }
  for (const std::string& blob : dropped) {
    database_.Run("DELETE FROM blob_uses WHERE experiment = ? AND trial = ? AND sha256 = ?",
                  {experiment, number, blob});
    released_blobs.push_back(blob);
  }
}

void Store::WriteHistory(const TrialChange& change) {
  const auto [experiment, trial] = IdOf(change.record);
  for (const v1::MetricsRow& row : change.metrics) {
    database_.Run("INSERT OR REPLACE INTO metrics VALUES (?, ?, ?, ?)",
                  {experiment, trial, row.step(), row.SerializeAsString()});
  }
  int64_t position = change.logs.empty() ? 0 : CountLogLines(IdOf(change.record));
  for (const v1::LogLine& line : change.logs) {
    database_.Run("INSERT INTO logs VALUES (?, ?, ?, ?)", {experiment, trial, ++position, line.SerializeAsString()});
  }
  for (const auto& [rung, sparsity, error] : change.scores) {
    database_.Run("INSERT OR IGNORE INTO rung_scores VALUES (?, ?, ?, ?, ?)",
                  {experiment, trial, int64_t{rung}, sparsity, error});
  }
}

std::vector<std::string> Store::Save(std::span<const TrialChange> changes, const Receipt& receipt, Urgency urgency) {
  const std::scoped_lock lock(mutex_);
  std::vector<std::string> released_blobs;
  Write(urgency, [&] {
    released_blobs.clear();
    WriteReceipt(receipt);
    for (const TrialChange& change : changes) {
      WriteTrial(change.record, released_blobs);
      WriteHistory(change);
    }
  });
  return released_blobs;
}

bool Store::RemoveSome(Id id, Removal& removal) {
  constexpr std::string_view kOfTrials = "WHERE experiment = ? AND trial BETWEEN ? AND ?";
  const Database::Arguments all = {id.experiment, id.trial, id.IsTrial() ? id.trial : INT64_MAX};
  for (const auto& [table, position] : {std::pair("metrics", "step"), {"logs", "position"}}) {
    database_.Run(
        fmt::format(
            "DELETE FROM {0} WHERE (experiment, trial, {1}) IN (SELECT experiment, trial, {1} FROM {0} {2} LIMIT {3})",
            table, position, kOfTrials, kBatch),
        all);
    if (database_.Integer("SELECT changes()") == kBatch) return true;
  }
  const int64_t last =
      database_.Integer(fmt::format("SELECT trial FROM trials {} ORDER BY 1 LIMIT {}", kOfTrials, kBatch), all);
  const Database::Arguments some = {id.experiment, id.trial, last};
  const int64_t count = database_.Integer(fmt::format("SELECT count(*) FROM trials {}", kOfTrials), some);
  removal.trials += count;
  database_.Run(fmt::format("SELECT DISTINCT sha256 FROM blob_uses {}", kOfTrials), some,
                [&](const Database::Row& row) { removal.released_blobs.emplace_back(row.Bytes(0)); });
  for (const char* table : {"trials", "rung_scores", "blob_uses"}) {
    database_.Run(fmt::format("DELETE FROM {} {}", table, kOfTrials), some);
  }
  if (database_.Integer("SELECT 1 FROM trials WHERE experiment = ? LIMIT 1", {id.experiment}) == 1) {
    return count == kBatch;
  }
  for (const char* table : {"experiments", "submissions", "replies", "trial_counts"}) {
    database_.Run(fmt::format("DELETE FROM {} WHERE experiment = ?", table), {id.experiment});
  }
  return false;
}

Store::Removal Store::Remove(Id id) {
  const std::scoped_lock lock(mutex_);
  RequireExists(id);
  const bool has_room =
      std::cmp_greater(FreeBytes(database_.path()), 2 * kPageSize * database_.Integer("PRAGMA page_count"));
  Removal removal;
  for (bool has_more = true; has_more;) {
    Removal part;
    Write(Urgency::kUrgent, [&] {
      part = {};
      has_more = RemoveSome(id, part);
      while (has_more && has_room) has_more = RemoveSome(id, part);
    });
    removal.trials += part.trials;
    std::ranges::move(part.released_blobs, std::back_inserter(removal.released_blobs));
  }
  return removal;
}

void Store::Shrink() {
  // Rebuilding holds a copy in memory.
  constexpr int64_t kMostPagesToRebuild = (int64_t{512} << 20) / kPageSize;
  std::unique_lock lock(mutex_);
  const auto free_pages = [this] { return database_.Integer("PRAGMA freelist_count"); };
  if (database_.Integer("PRAGMA auto_vacuum") != 0) {
    for (int64_t batches = (free_pages() + kBatch - 1) / kBatch; batches > 0; --batches) {
      Write(Urgency::kUrgent, [this] { database_.Run(fmt::format("PRAGMA incremental_vacuum({})", kBatch)); });
      // Lets the trials' reports through.
      lock.unlock();
      lock.lock();
    }
  } else if (const int64_t used = database_.Integer("PRAGMA page_count") - free_pages();
             free_pages() > used / 10 && used <= kMostPagesToRebuild) {
    // A database of the first release cannot shrink until it has been rebuilt once.
    FoldJournal("TRUNCATE");
    while (std::cmp_less(FreeBytes(database_.path()), used * kPageSize * 5 / 4) && HasReserveToSpare() &&
           reserve_->Release()) {
    }
    database_.RunScript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM");
  }
  FoldJournal("TRUNCATE");
}

void Store::CopyTo(const fs::path& path) {
  const std::scoped_lock lock(mutex_);
  database_.Run("VACUUM INTO CAST(? AS TEXT)", {fs::absolute(path).string()});
}

}  // namespace ttq
