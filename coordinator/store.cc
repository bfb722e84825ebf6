#include "coordinator/store.h"

#include <fcntl.h>
#include <unistd.h>

#include <set>

#include "base/clock.h"
#include "base/error.h"
#include "base/log.h"
#include "coordinator/schema.h"

namespace ttq {
namespace {

constexpr int64_t kPageItems = 500;
constexpr size_t kPageBytes = size_t{1} << 20;

template <typename Message>
Message Parse(std::string_view bytes) {
  Message message;
  if (!message.ParseFromString(std::string(bytes))) {
    throw Error("The database holds a damaged {}.", message.GetTypeName());
  }
  return message;
}

// The row holds a state and a count.
void AddCount(const Database::Row& row, v1::TrialCounts& counts) {
  const int64_t count = row.Integer(1);
  counts.set_total(counts.total() + count);
  switch (row.Integer(0)) {
    case v1::STATE_QUEUED: counts.set_queued(count); break;
    case v1::STATE_RUNNING: counts.set_running(count); break;
    case v1::STATE_PAUSED: counts.set_paused(count); break;
    case v1::STATE_SUCCEEDED: counts.set_succeeded(count); break;
    case v1::STATE_STOPPED: counts.set_stopped(count); break;
    case v1::STATE_CANCELLED: counts.set_cancelled(count); break;
    default: counts.set_failed(count); break;
  }
}

}  // namespace

Store::Store(const fs::path& path) : database_(path) {
  if (database_.Integer("PRAGMA schema_version") > 0 && database_.Integer("PRAGMA application_id") != kApplicationId) {
    throw Error("{} was not written by a released ttq. Name another folder.", path.string());
  }
  database_.Migrate(Migrations());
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
  database_.Run(
      "INSERT INTO trials VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE SET state = ?3, live = ?4, record = ?6",
      {experiment, number, int64_t{record.result().state()}, int64_t{IsLive(record) ? 1 : 0},
       int64_t{record.result().pretrain() ? 1 : 0}, record.SerializeAsString()});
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

std::vector<std::string> Store::Save(std::span<const TrialChange> changes, const Receipt& receipt) {
  const std::scoped_lock lock(mutex_);
  std::vector<std::string> released_blobs;
  database_.Transaction([&] {
    WriteReceipt(receipt);
    for (const TrialChange& change : changes) {
      WriteTrial(change.record, released_blobs);
      WriteHistory(change);
    }
  });
  commits_.Note();
  return released_blobs;
}

Store::Removal Store::Remove(Id id) {
  const std::scoped_lock lock(mutex_);
  RequireExists(id);
  const Database::Arguments trials = {id.experiment, id.trial, id.IsTrial() ? id.trial : INT64_MAX};
  constexpr std::string_view kOfTrials = "WHERE experiment = ? AND trial BETWEEN ? AND ?";
  Removal removal;
  database_.Transaction([&] {
    removal.trials = database_.Integer(fmt::format("SELECT count(*) FROM trials {}", kOfTrials), trials);
    database_.Run(fmt::format("SELECT DISTINCT sha256 FROM blob_uses {}", kOfTrials), trials,
                  [&](const Database::Row& row) { removal.released_blobs.emplace_back(row.Bytes(0)); });
    for (const char* table : {"trials", "metrics", "logs", "rung_scores", "blob_uses"}) {
      database_.Run(fmt::format("DELETE FROM {} {}", table, kOfTrials), trials);
    }
    if (database_.Integer("SELECT 1 FROM trials WHERE experiment = ? LIMIT 1", {id.experiment}) == 1) return;
    for (const char* table : {"experiments", "submissions", "replies", "trial_counts"}) {
      database_.Run(fmt::format("DELETE FROM {} WHERE experiment = ?", table), {id.experiment});
    }
  });
  commits_.Note();
  return removal;
}

void Store::CopyTo(const fs::path& path) {
  const std::scoped_lock lock(mutex_);
  database_.Run("VACUUM INTO CAST(? AS TEXT)", {fs::absolute(path).string()});
}

std::optional<std::string> Store::FindReply(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  std::optional<std::string> reply;
  database_.Run("SELECT reply FROM replies WHERE key = ?", {key},
                [&](const Database::Row& row) { reply = row.Bytes(0); });
  return reply;
}

int64_t Store::NextExperiment() {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT seq FROM sqlite_sequence WHERE name = 'experiments'") + 1;
}

int64_t Store::NextTrial(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT last_trial FROM experiments WHERE experiment = ?", {experiment}) + 1;
}

void Store::RequireExists(Id id) {
  if (id.IsTrial()
          ? database_.Integer("SELECT 1 FROM trials WHERE experiment = ? AND trial = ?", {id.experiment, id.trial}) == 0
          : NextTrial(id.experiment) == 1) {
    throw NotFoundError("There is no {} {}. `ttq ls` lists the experiments, and `ttq results` their trials.",
                        id.IsTrial() ? "trial" : "experiment", id.ToString());
  }
}

v1::Experiment Store::GetExperiment(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  RequireExists({.experiment = experiment});
  v1::Experiment found;
  found.set_id(Id{.experiment = experiment}.ToString());
  database_.Run(
      "SELECT state, count, name, submitted_unix_millis FROM experiments NATURAL JOIN trial_counts WHERE experiment = "
      "?",
      {experiment}, [&](const Database::Row& row) {
        AddCount(row, *found.mutable_trials());
        found.set_name(std::string(row.Bytes(2)));
        found.set_submitted_unix_millis(row.Integer(3));
      });
  found.set_state(OverallState(found.trials()));
  return found;
}

v1::SubmitRequest Store::GetSubmission(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  RequireExists({.experiment = experiment});
  return ReadPage<v1::SubmitRequest>("SELECT experiment, request FROM submissions WHERE experiment = ?", {experiment},
                                     0)
      .items.at(0);
}

v1::TrialRecord Store::GetTrial(Id trial) { return Trials(trial, 0).items.at(0); }

bool Store::NeedsBlob(const std::string& sha256) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT 1 FROM blob_uses WHERE sha256 = ? LIMIT 1", {sha256}) == 1;
}

void Store::ForEachBlob(const std::function<void(const std::string&)>& take) {
  const std::scoped_lock lock(mutex_);
  database_.Run("SELECT DISTINCT sha256 FROM blob_uses", {},
                [&](const Database::Row& row) { take(std::string(row.Bytes(0))); });
}

void Store::ForEachLiveTrial(const std::function<void(const v1::TrialRecord&)>& take) {
  const std::scoped_lock lock(mutex_);
  database_.Run("SELECT record FROM trials WHERE live", {},
                [&](const Database::Row& row) { take(Parse<v1::TrialRecord>(row.Bytes(0))); });
}

void Store::ForEachTrial(Id id, const std::function<void(const v1::TrialRecord&)>& take) {
  for (Page<v1::TrialRecord> page{.has_more = true}; page.has_more;) {
    page = Trials(id, page.last);
    for (const v1::TrialRecord& record : page.items) take(record);
  }
}

std::vector<v1::TrialRecord> Store::Baselines(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  std::vector<v1::TrialRecord> baselines;
  database_.Run("SELECT record FROM trials WHERE experiment = ? AND is_baseline", {experiment},
                [&](const Database::Row& row) { baselines.push_back(Parse<v1::TrialRecord>(row.Bytes(0))); });
  return baselines;
}

std::map<int64_t, v1::Experiment> Store::LastExperiments(int64_t count) {
  const std::scoped_lock lock(mutex_);
  std::map<int64_t, v1::Experiment> experiments;
  database_.Run(
      "SELECT experiment FROM experiments ORDER BY experiment IN (SELECT experiment FROM trial_counts WHERE state = ? "
      "AND count > 0) DESC, experiment DESC LIMIT ?",
      {int64_t{v1::STATE_RUNNING}, count},
      [&](const Database::Row& row) { experiments[row.Integer(0)] = GetExperiment(row.Integer(0)); });
  return experiments;
}

std::vector<v1::Result> Store::LastSuccesses(int64_t experiment, int64_t count) {
  const std::scoped_lock lock(mutex_);
  std::vector<v1::Result> results;
  database_.Run("SELECT record FROM trials WHERE experiment = ? AND state = ? ORDER BY trial DESC LIMIT ?",
                {experiment, int64_t{v1::STATE_SUCCEEDED}, count},
                [&](const Database::Row& row) { results.push_back(Parse<v1::TrialRecord>(row.Bytes(0)).result()); });
  return results;
}

std::vector<RungScore> Store::RungScores(int64_t experiment, int rung) {
  const std::scoped_lock lock(mutex_);
  std::vector<RungScore> scores;
  database_.Run("SELECT sparsity, validation_error FROM rung_scores WHERE experiment = ? AND rung = ?",
                {experiment, int64_t{rung}}, [&](const Database::Row& row) {
                  scores.push_back({.rung = rung, .sparsity = row.Real(0), .validation_error = row.Real(1)});
                });
  return scores;
}

int64_t Store::CountLogLines(Id trial) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT max(position) FROM logs WHERE experiment = ? AND trial = ?",
                           {trial.experiment, trial.trial});
}

v1::TrialCounts Store::CountAllTrials() {
  const std::scoped_lock lock(mutex_);
  v1::TrialCounts counts;
  database_.Run("SELECT state, sum(count) FROM trial_counts GROUP BY state", {},
                [&](const Database::Row& row) { AddCount(row, counts); });
  return counts;
}

template <typename Item>
Page<Item> Store::ReadPage(const std::string& sql, Database::Arguments arguments, int64_t after) {
  Page<Item> page{.last = after};
  size_t bytes = 0;
  database_.Run(fmt::format("{} ORDER BY 1 LIMIT {}", sql, kPageItems + 1), arguments, [&](const Database::Row& row) {
    page.has_more = std::ssize(page.items) == kPageItems || bytes > kPageBytes;
    if (page.has_more) return;
    page.last = row.Integer(0);
    page.items.push_back(Parse<Item>(row.Bytes(1)));
    bytes += row.Bytes(1).size();
  });
  return page;
}

Page<v1::Experiment> Store::Experiments(int64_t after) {
  const std::scoped_lock lock(mutex_);
  Page<v1::Experiment> page{.last = after};
  database_.Run("SELECT experiment FROM experiments WHERE experiment > ? ORDER BY 1 LIMIT ?", {after, kPageItems + 1},
                [&](const Database::Row& row) {
                  page.has_more = std::ssize(page.items) == kPageItems;
                  if (page.has_more) return;
                  page.last = row.Integer(0);
                  page.items.push_back(GetExperiment(page.last));
                });
  return page;
}

Page<v1::TrialRecord> Store::Trials(Id id, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(id);
  return ReadPage<v1::TrialRecord>("SELECT trial, record FROM trials WHERE experiment = ? AND trial > ? AND trial <= ?",
                                   {id.experiment, std::max(after, id.trial - 1), id.IsTrial() ? id.trial : INT64_MAX},
                                   after);
}

Page<v1::MetricsRow> Store::Metrics(Id trial, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(trial);
  return ReadPage<v1::MetricsRow>("SELECT step, row FROM metrics WHERE experiment = ? AND trial = ? AND step > ?",
                                  {trial.experiment, trial.trial, after}, after);
}

Page<v1::LogLine> Store::Logs(Id trial, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(trial);
  return ReadPage<v1::LogLine>("SELECT position, line FROM logs WHERE experiment = ? AND trial = ? AND position > ?",
                               {trial.experiment, trial.trial, after}, after);
}

}  // namespace ttq
