#include "coordinator/store/survey.h"

#include <algorithm>

#include "base/sha256.h"
#include "coordinator/lifecycle.h"
#include "coordinator/store/journal.h"
#include "coordinator/store/records.h"
#include "coordinator/store/schema.h"
#include "coordinator/store/state_folder.h"
#include "spec/search.h"

namespace ttq {
namespace {

using Row = Database::Row;

void Ignore(const Row& /*row*/) {}

// What each of the trial's files is to a user.
std::map<std::string, std::string> RolesOfBlobs(const v1::TrialRecord& record) {
  std::map<std::string, std::string> roles;
  roles[record.init_weights().sha256()] = "uploaded start";
  roles[record.teacher().sha256()] = "uploaded teacher";
  roles[record.parent_checkpoint().sha256()] = "start, the checkpoint of " + record.parent() + ",";
  const auto add = [&](const v1::Snapshot& snapshot) {
    roles[snapshot.checkpoint().sha256()] = fmt::format("checkpoint of step {}", snapshot.step());
    roles[snapshot.model().sha256()] = fmt::format("model of step {}", snapshot.step());
  };
  add(record.best());
  std::ranges::for_each(record.snapshots(), add);
  roles.erase("");
  return roles;
}

}  // namespace

fs::path PathOfBlob(const fs::path& state, const std::string& sha256) {
  const fs::path usual = state / kBlobsName / sha256;
  return fs::exists(usual) ? usual : state / kUnclaimedName / sha256;
}

Survey::Survey(fs::path state) : state_(std::move(state)) {
  Open();
  if (!database_) {
    has_lost_records_ = true;
    return;
  }
  ReadExperiments();
  ReadTrials();
  for (const auto& [number, experiment] : experiments_) {
    if (ScanSubmission(number, Ignore)) continue;
    findings_.push_back({.subject = Id{.experiment = number}.ToString(), .problem = "Its experiment file is damaged."});
  }
  for (const auto& [id, record] : trials_) CheckTrial(record);
  if (findings_.empty()) CheckIndexes();
}

void Survey::Open() {
  const fs::path path = state_ / kDatabaseName;
  const auto find = [this](std::string problem) { findings_.push_back({.problem = std::move(problem)}); };
  if (HasLostItsDatabase(state_) || !fs::exists(path)) {
    find("The database is missing or empty.");
    return;
  }
  const Journal journal = JudgeJournal(path);
  if (journal == Journal::kForeign) find("The journal belongs to another database, as after restoring a backup.");
  if (journal == Journal::kDamaged) find("The journal is damaged, so the latest changes are lost.");
  if (journal == Journal::kMissing) find("The journal is gone, so the latest changes may be lost.");
  const bool uses_journal = journal == Journal::kOwn || journal == Journal::kDamaged;
  try {
    database_ = std::make_unique<Database>(path, uses_journal ? Database::Mode::kRead : Database::Mode::kReadAlone);
    if (const std::string damage = database_->FindDamage(); !damage.empty()) {
      find(fmt::format("The database is damaged: {}.", damage));
    }
    // With this, SQLite reads what is left of a file that was cut short.
    database_->RunScript("PRAGMA writable_schema = ON");
    const int64_t version = database_->Integer("PRAGMA user_version");
    if (version > std::ssize(Migrations()) || database_->Integer("PRAGMA application_id") != kApplicationId) {
      throw Error("{} is of a later ttq or of another program, so this ttq cannot judge it.", path.string());
    }
  } catch (const DamagedError&) {
    find("Nothing can be read of the database.");
    database_.reset();
  }
}

bool Survey::Scan(const std::string& sql, Database::Arguments arguments, const OnRow& on_row) {
  if (!database_) return false;
  bool is_whole = true;
  for (const char* order : {"ASC", "DESC"}) {
    bool is_callers_fault = false;
    try {
      database_->Run(fmt::format("{} ORDER BY 1 {}", sql, order), arguments, [&](const Row& row) {
        is_callers_fault = true;
        on_row(row);
        is_callers_fault = false;
      });
      break;
    } catch (const Error&) {
      if (is_callers_fault) throw;
      is_whole = false;
    }
  }
  return is_whole;
}

bool Survey::ScanMessages(const std::string& sql, Database::Arguments arguments, google::protobuf::MessageLite& message,
                          const OnRow& on_row) {
  bool all_parse = true;
  const bool is_whole = Scan(sql, arguments, [&](const Row& row) {
    if (ParseQuietly(row.Bytes(1), message)) {
      on_row(row);
    } else {
      all_parse = false;
    }
  });
  return is_whole && all_parse;
}

bool Survey::ScanMetrics(Id trial, const OnRow& on_row) {
  v1::MetricsRow row;
  return ScanMessages("SELECT step, row FROM metrics WHERE experiment = ? AND trial = ?",
                      {trial.experiment, trial.trial}, row, on_row);
}

bool Survey::ScanLog(Id trial, const OnRow& on_row) {
  v1::LogLine line;
  return ScanMessages("SELECT position, line FROM logs WHERE experiment = ? AND trial = ?",
                      {trial.experiment, trial.trial}, line, on_row);
}

bool Survey::ScanSubmission(int64_t experiment, const OnRow& on_row) {
  v1::SubmitRequest request;
  bool exists = false;
  return ScanMessages("SELECT experiment, request FROM submissions WHERE experiment = ?", {experiment}, request,
                      [&](const Row& row) {
                        exists = true;
                        on_row(row);
                      }) &&
         exists;
}

void Survey::ReadExperiments() {
  Scan("SELECT experiment, submitted_unix_millis, name, last_trial FROM experiments", {}, [this](const Row& row) {
    experiments_[row.Integer(0)] = {
        .submitted_unix_millis = row.Integer(1), .name = std::string(row.Bytes(2)), .last_trial = row.Integer(3)};
  });
  Scan("SELECT seq FROM sqlite_sequence", {}, [this](const Row& row) { last_experiment_ = row.Integer(0); });
}

void Survey::TakeTrial(const Row& row) {
  const Id id = IdOfRow(row);
  if (std::optional<v1::TrialRecord> record = ReadRecord(row)) {
    trials_[id] = *std::move(record);
    newly_damaged_.erase(id);
    return;
  }
  has_lost_records_ = true;
  // The id may be what is damaged.
  const auto experiment = experiments_.find(id.experiment);
  if (experiment == experiments_.end() || id.trial < 1 || id.trial > experiment->second.last_trial) return;
  if (trials_.try_emplace(id, StandInFor(id)).second) newly_damaged_.insert(id);
}

void Survey::ReadTrials() {
  const bool has_checksums = database_->Integer("PRAGMA user_version") > 1;
  const std::string query =
      fmt::format("SELECT experiment, trial, record, {} FROM trials", has_checksums ? "checksum" : "NULL");
  const auto take = [this](const Row& row) { TakeTrial(row); };
  bool is_whole = true;
  try {
    database_->Run(query + " NOT INDEXED", {}, take);
  } catch (const Error&) {
    is_whole = false;
    has_lost_records_ = true;
  }
  // The index may lead past the damage. One that it knows, but that the table has lost, is damaged.
  for (const auto& [number, experiment] : experiments_) {
    for (Id id{.experiment = number, .trial = 1};
         !findings_.empty() && id.trial <= std::min(experiment.last_trial, 2 * kMaxTrials); ++id.trial) {
      if (trials_.contains(id) || Scan(query + " WHERE experiment = ? AND trial = ?", {number, id.trial}, take)) {
        continue;
      }
      trials_[id] = StandInFor(id);
      newly_damaged_.insert(id);
      has_lost_records_ = true;
    }
  }
  if (!is_whole) findings_.push_back({.problem = "The table of trials is damaged."});
  for (const auto& [id, record] : trials_) {
    Experiment& experiment =
        experiments_.try_emplace(id.experiment, Experiment{.name = record.spec().name()}).first->second;
    experiment.last_trial = std::max(experiment.last_trial, id.trial);
    last_experiment_ = std::max(last_experiment_, id.experiment);
  }
}

bool Survey::IsWhole(const std::string& blob) {
  const auto [entry, is_new] = blobs_.try_emplace(blob, false);
  if (!is_new) return entry->second;
  try {
    const fs::path path = PathOfBlob(state_, blob);
    entry->second = fs::is_regular_file(path) && Sha256OfFile(path) == blob;
  } catch (const Error& error) {
    // It may be whole, so a repair must not drop it.
    throw Error("The check cannot go on. {}", error.what());
  }
  return entry->second;
}

void Survey::CheckTrial(const v1::TrialRecord& record) {
  const Id id = IdOf(record);
  const auto find = [&](std::string problem) {
    findings_.push_back({.subject = id.ToString(), .problem = std::move(problem)});
  };
  if (newly_damaged_.contains(id)) {
    find("Its record is damaged.");
    return;
  }
  if (!ScanMetrics(id, Ignore)) find("Some of its metrics are damaged.");
  if (!ScanLog(id, Ignore)) find("Some of its log is damaged.");
  for (const auto& [blob, role] : RolesOfBlobs(record)) {
    if (IsWhole(blob)) continue;
    find(fmt::format("Its {} is {}.", role, fs::exists(PathOfBlob(state_, blob)) ? "damaged" : "missing"));
  }
}

// These tables only repeat what the records say, but the coordinator goes by them.
void Survey::CheckIndexes() {
  using Fact = std::tuple<std::string, int64_t, int64_t, std::string>;
  std::map<Fact, int64_t> balance;
  for (const auto& [id, record] : trials_) {
    const v1::State state = record.result().state();
    ++balance[{"count", id.experiment, state, ""}];
    ++balance[{"state", id.experiment, id.trial, std::to_string((2 * state) + (IsLive(record) ? 1 : 0))}];
    for (const std::string& blob : BlobsOf(record)) ++balance[{"use", id.experiment, id.trial, blob}];
  }
  const bool is_whole = Scan(
      "SELECT 'count', experiment, state, '', count FROM trial_counts UNION ALL SELECT 'state', experiment, trial, 2 * "
      "state + live, 1 FROM trials UNION ALL SELECT 'use', experiment, trial, sha256, 1 FROM blob_uses",
      {}, [&](const Row& row) {
        balance[{std::string(row.Bytes(0)), row.Integer(1), row.Integer(2), std::string(row.Bytes(3))}] -=
            row.Integer(4);
      });
  if (is_whole && std::ranges::all_of(balance, [](const auto& entry) { return entry.second == 0; })) return;
  has_lost_records_ = true;
  findings_.push_back({.problem = "The database's counts of trials and files disagree with its records."});
}

}  // namespace ttq
