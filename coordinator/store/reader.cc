#include "coordinator/store/reader.h"

#include "base/error.h"
#include "base/text.h"
#include "coordinator/store/records.h"

namespace ttq {
namespace {

constexpr int64_t kPageItems = 500;
constexpr size_t kPageBytes = size_t{1} << 20;

[[noreturn]] void FailToRead(std::string_view what) {
  throw DamagedError("{} is damaged. With the coordinator stopped, run `ttq check --state DIR --repair`.", what);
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

std::optional<std::string> StoreReader::FindReply(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  std::optional<std::string> reply;
  database_.Run("SELECT reply FROM replies WHERE key = ?", {key},
                [&](const Database::Row& row) { reply = row.Bytes(0); });
  return reply;
}

int64_t StoreReader::NextExperiment() {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT seq FROM sqlite_sequence WHERE name = 'experiments'") + 1;
}

int64_t StoreReader::NextTrial(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT last_trial FROM experiments WHERE experiment = ?", {experiment}) + 1;
}

void StoreReader::RequireExists(Id id) {
  if (id.IsTrial()
          ? database_.Integer("SELECT 1 FROM trials WHERE experiment = ? AND trial = ?", {id.experiment, id.trial}) == 0
          : NextTrial(id.experiment) == 1) {
    throw NotFoundError("There is no {} {}. `ttq ls` lists the experiments, and `ttq results` their trials.",
                        id.IsTrial() ? "trial" : "experiment", id.ToString());
  }
}

v1::Experiment StoreReader::GetExperiment(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  RequireExists({.experiment = experiment});
  v1::Experiment found;
  found.set_id(Id{.experiment = experiment}.ToString());
  database_.Run(
      "SELECT state, count, name, submitted_unix_millis FROM experiments NATURAL JOIN trial_counts WHERE experiment = "
      "?",
      {experiment}, [&](const Database::Row& row) {
        AddCount(row, *found.mutable_trials());
        found.set_name(ValidUtf8(row.Bytes(2)));
        found.set_submitted_unix_millis(row.Integer(3));
      });
  found.set_state(OverallState(found.trials()));
  return found;
}

v1::SubmitRequest StoreReader::GetSubmission(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  RequireExists({.experiment = experiment});
  v1::SubmitRequest request;
  if (!database_.Find("SELECT request FROM submissions WHERE experiment = ?", {experiment},
                      [&](const Database::Row& row) { return ParseQuietly(row.Bytes(0), request); })) {
    FailToRead(fmt::format("The experiment file of e{}", experiment));
  }
  return request;
}

v1::TrialRecord StoreReader::GetTrial(Id trial) {
  Page<v1::TrialRecord> page = Trials(trial, 0);
  return page.items.empty() ? StandInFor(trial) : std::move(page.items[0]);
}

std::optional<v1::TrialRecord> StoreReader::FindStarted(int64_t experiment,
                                                        const std::function<bool(const v1::TrialRecord&)>& is_wanted) {
  const std::scoped_lock lock(mutex_);
  std::optional<v1::TrialRecord> record;
  const bool is_found =
      database_.Find(fmt::format("SELECT {} FROM trials WHERE experiment = ? AND state IN (?, ?, ?, ?) ORDER BY trial",
                                 kRecordColumns),
                     {experiment, int64_t{v1::STATE_RUNNING}, int64_t{v1::STATE_PAUSED}, int64_t{v1::STATE_SUCCEEDED},
                      int64_t{v1::STATE_STOPPED}},
                     [&](const Database::Row& row) {
                       record = ReadRecord(row);
                       return record && is_wanted(*record);
                     });
  return is_found ? record : std::nullopt;
}

bool StoreReader::NeedsBlob(const std::string& sha256) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT 1 FROM blob_uses WHERE sha256 = ? LIMIT 1", {sha256}) == 1;
}

void StoreReader::ForEachBlob(const std::function<void(const std::string&)>& take) {
  const std::scoped_lock lock(mutex_);
  database_.Run("SELECT DISTINCT sha256 FROM blob_uses", {},
                [&](const Database::Row& row) { take(std::string(row.Bytes(0))); });
}

void StoreReader::ForEachLiveTrial(const std::function<void(const v1::TrialRecord&)>& take) {
  const std::scoped_lock lock(mutex_);
  database_.Run(fmt::format("SELECT {} FROM trials WHERE live", kRecordColumns), {},
                [&](const Database::Row& row) { take(RecordOrStandIn(row)); });
}

void StoreReader::ForEachTrial(Id id, const std::function<void(const v1::TrialRecord&)>& take) {
  for (Page<v1::TrialRecord> page{.has_more = true}; page.has_more;) {
    page = Trials(id, page.last);
    for (const v1::TrialRecord& record : page.items) take(record);
  }
}

std::vector<v1::TrialRecord> StoreReader::Baselines(int64_t experiment) {
  const std::scoped_lock lock(mutex_);
  std::vector<v1::TrialRecord> baselines;
  database_.Run(fmt::format("SELECT {} FROM trials WHERE experiment = ? AND is_baseline", kRecordColumns), {experiment},
                [&](const Database::Row& row) { baselines.push_back(RecordOrStandIn(row)); });
  return baselines;
}

std::map<int64_t, v1::Experiment> StoreReader::LastExperiments(int64_t count) {
  const std::scoped_lock lock(mutex_);
  std::map<int64_t, v1::Experiment> experiments;
  database_.Run(
      "SELECT experiment FROM experiments ORDER BY experiment IN (SELECT experiment FROM trial_counts WHERE state = ? "
      "AND count > 0) DESC, experiment DESC LIMIT ?",
      {int64_t{v1::STATE_RUNNING}, count},
      [&](const Database::Row& row) { experiments[row.Integer(0)] = GetExperiment(row.Integer(0)); });
  return experiments;
}

std::vector<v1::Result> StoreReader::LastSuccesses(int64_t experiment, int64_t count) {
  const std::scoped_lock lock(mutex_);
  std::vector<v1::Result> results;
  database_.Run(fmt::format("SELECT {} FROM trials WHERE experiment = ? AND state = ? ORDER BY trial DESC LIMIT ?",
                            kRecordColumns),
                {experiment, int64_t{v1::STATE_SUCCEEDED}, count}, [&](const Database::Row& row) {
                  if (const std::optional<v1::TrialRecord> record = ReadRecord(row)) {
                    results.push_back(record->result());
                  }
                });
  return results;
}

std::vector<RungScore> StoreReader::RungScores(int64_t experiment, int rung) {
  const std::scoped_lock lock(mutex_);
  std::vector<RungScore> scores;
  database_.Run("SELECT sparsity, validation_error FROM rung_scores WHERE experiment = ? AND rung = ?",
                {experiment, int64_t{rung}}, [&](const Database::Row& row) {
                  scores.push_back({.rung = rung, .sparsity = row.Real(0), .validation_error = row.Real(1)});
                });
  return scores;
}

int64_t StoreReader::CountLogLines(Id trial) {
  const std::scoped_lock lock(mutex_);
  return database_.Integer("SELECT max(position) FROM logs WHERE experiment = ? AND trial = ?",
                           {trial.experiment, trial.trial});
}

v1::TrialCounts StoreReader::CountAllTrials() {
  const std::scoped_lock lock(mutex_);
  v1::TrialCounts counts;
  database_.Run("SELECT state, sum(count) FROM trial_counts GROUP BY state", {},
                [&](const Database::Row& row) { AddCount(row, counts); });
  return counts;
}

template <typename Read>
auto StoreReader::ReadPage(const std::string& sql, Database::Arguments arguments, int64_t after, const Read& read) {
  Page<std::invoke_result_t<Read, Database::Row>> page{.last = after};
  size_t bytes = 0;
  database_.Run(fmt::format("{} ORDER BY 2 LIMIT {}", sql, kPageItems + 1), arguments, [&](const Database::Row& row) {
    page.has_more = std::ssize(page.items) == kPageItems || bytes > kPageBytes;
    if (page.has_more) return;
    if (row.Integer(1) <= page.last) FailToRead("The order of the database's rows");
    page.last = row.Integer(1);
    page.items.push_back(read(row));
    bytes += row.Bytes(2).size();
  });
  return page;
}

Page<v1::Experiment> StoreReader::Experiments(int64_t after) {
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

Page<v1::TrialRecord> StoreReader::Trials(Id id, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(id);
  return ReadPage(
      fmt::format("SELECT {} FROM trials WHERE experiment = ? AND trial > ? AND trial <= ?", kRecordColumns),
      {id.experiment, std::max(after, id.trial - 1), id.IsTrial() ? id.trial : INT64_MAX}, after, RecordOrStandIn);
}

Page<v1::TrialRecord> StoreReader::Successes(int64_t experiment, int64_t after) {
  const std::scoped_lock lock(mutex_);
  return ReadPage(fmt::format("SELECT {} FROM trials WHERE experiment = ? AND trial > ? AND state = ?", kRecordColumns),
                  {experiment, after, int64_t{v1::STATE_SUCCEEDED}}, after, RecordOrStandIn);
}

Page<v1::MetricsRow> StoreReader::Metrics(Id trial, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(trial);
  return ReadPage("SELECT trial, step, row FROM metrics WHERE experiment = ? AND trial = ? AND step > ?",
                  {trial.experiment, trial.trial, after}, after, [&](const Database::Row& row) {
                    v1::MetricsRow metrics;
                    if (!ParseQuietly(row.Bytes(2), metrics)) {
                      FailToRead(fmt::format("Step {} in the metrics of {}", row.Integer(1), trial.ToString()));
                    }
                    return metrics;
                  });
}

Page<v1::LogLine> StoreReader::Logs(Id trial, int64_t after) {
  const std::scoped_lock lock(mutex_);
  RequireExists(trial);
  return ReadPage("SELECT trial, position, line FROM logs WHERE experiment = ? AND trial = ? AND position > ?",
                  {trial.experiment, trial.trial, after}, after, [](const Database::Row& row) {
                    v1::LogLine line;
                    if (!ParseQuietly(row.Bytes(2), line)) {
                      line.Clear();
                      line.set_text("This line is damaged in the database.");
                    }
                    return line;
                  });
}

}  // namespace ttq
