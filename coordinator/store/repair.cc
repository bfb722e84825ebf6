#include "coordinator/store/repair.h"

#include <algorithm>

#include "base/sha256.h"
#include "base/text.h"
#include "coordinator/store/journal.h"
#include "coordinator/store/state_folder.h"
#include "coordinator/store/store.h"
#include "formats/ttq/model_file.h"
#include "spec/plan.h"

namespace ttq {
namespace {

using Row = Database::Row;

// Takes the lost files out of the record. Returns what the user has to do about that, or "".
std::string DropLostFiles(const Survey& survey, TrialChange& change) {
  v1::TrialRecord& record = change.record;
  const auto drop = [&](v1::Blob& blob) {
    if (blob.sha256().empty() || survey.blobs().at(blob.sha256())) return false;
    blob.Clear();
    return true;
  };
  const std::string& id = record.result().trial();
  if (record.has_best()) {
    drop(*record.mutable_best()->mutable_checkpoint());
    if (drop(*record.mutable_best()->mutable_model())) record.clear_best();
  }
  bool lost_last_model = false;
  for (v1::Snapshot& snapshot : *record.mutable_snapshots()) {
    drop(*snapshot.mutable_checkpoint());
    if (drop(*snapshot.mutable_model()) && &snapshot == &record.snapshots(0)) lost_last_model = true;
  }
  if (record.has_parent_checkpoint()) drop(*record.mutable_parent_checkpoint());
  const bool lost_start = record.has_init_weights() && drop(*record.mutable_init_weights());
  const bool lost_upload = (record.has_teacher() && drop(*record.mutable_teacher())) || lost_start;
  if (lost_last_model && record.result().state() == v1::STATE_SUCCEEDED) {
    FailQueued(change, fmt::format("Its model was damaged. `ttq resume {}` makes it again.", id));
    return fmt::format("{}: {}", id, record.result().message());
  }
  return lost_upload && IsLive(record) ? fmt::format("{} has lost an uploaded file. Submit its experiment again.", id)
                                       : "";
}

// What is left of an experiment's file is the settings of one of its trials.
std::string SubmissionLike(const v1::TrialRecord& trial) {
  v1::SubmitRequest request;
  *request.mutable_spec() = trial.spec();
  if (trial.has_init_weights()) (*request.mutable_files())[StartOf(trial.spec().model())] = trial.init_weights();
  if (trial.has_teacher()) (*request.mutable_files())[trial.spec().distill().teacher()] = trial.teacher();
  return request.SerializeAsString();
}

void CopyExperiment(Survey& survey, int64_t number, const v1::TrialRecord& any_trial, Database& target) {
  const Survey::Experiment& experiment = survey.experiments().at(number);
  target.Run("INSERT INTO experiments VALUES (?, ?, ?, ?)",
             {number, experiment.submitted_unix_millis, experiment.name, experiment.last_trial});
  const std::string insert = "INSERT OR IGNORE INTO submissions VALUES (?, ?)";
  survey.ScanSubmission(number, [&](const Row& row) { target.Run(insert, {number, row.Bytes(1)}); });
  target.Run(insert, {number, SubmissionLike(any_trial)});
  survey.Scan("SELECT rung, trial, sparsity, validation_error FROM rung_scores WHERE experiment = ?", {number},
              [&](const Row& row) {
                target.Run("INSERT OR IGNORE INTO rung_scores VALUES (?, ?, ?, ?, ?)",
                           {number, row.Integer(1), row.Integer(0), row.Real(2), row.Real(3)});
              });
}

// All but the trials' records, and what follows from those. The replies only guard against repeated calls.
void CopyRows(Survey& survey, Database& target) {
  int64_t last = 0;
  for (const auto& entry : survey.trials()) {
    const Id id = entry.first;
    if (std::exchange(last, id.experiment) != id.experiment) {
      CopyExperiment(survey, id.experiment, entry.second, target);
    }
    const auto into = [&](const char* table) {
      return [&target, id, sql = fmt::format("INSERT OR IGNORE INTO {} VALUES (?, ?, ?, ?)", table)](const Row& row) {
        if (row.Integer(0) > 0) target.Run(sql, {id.experiment, id.trial, row.Integer(0), row.Bytes(1)});
      };
    };
    survey.ScanMetrics(id, into("metrics"));
    survey.ScanLog(id, into("logs"));
  }
  target.Run("DELETE FROM sqlite_sequence");
  target.Run("INSERT INTO sqlite_sequence VALUES ('experiments', ?)", {survey.last_experiment()});
}

void Rebuild(Survey& survey, const fs::path& path, std::vector<std::string>& notes) {
  {
    Store store(path);
    Database target(path);
    target.Transaction([&] { CopyRows(survey, target); });
    std::vector<TrialChange> changes;
    for (const auto& [id, record] : survey.trials()) {
      TrialChange& change = changes.emplace_back(ChangeOf(record));
      // Its ranks may be ahead of what was saved.
      LoseRanks(change, [](const v1::RankRecord&) { return true; }, "The state was repaired.");
      if (std::string note = DropLostFiles(survey, change); !note.empty()) notes.push_back(std::move(note));
    }
    store.Save(changes);
    store.Sync();
  }
  CloseJournal(path);
}

// "" unless it is a whole model.
std::string NameForModel(const fs::path& blob) {
  try {
    const v1::ModelInfo info = ReadModelFile(blob).model.info;
    std::string name = info.spec().name().substr(0, 40);
    std::ranges::replace_if(name, [](unsigned char letter) { return std::isalnum(letter) == 0; }, '_');
    return fmt::format("{}-step-{}-{}.ttq", name, info.step(), blob.filename().string().substr(0, 8));
  } catch (const InputError&) {
    return "";
  }
}

// Moves the blobs that no record names to unclaimed/, and copies the models among them. Returns how many.
int64_t RescueModels(const fs::path& state, const Survey& survey, const fs::path& folder) {
  std::error_code none;
  const std::vector<fs::path> blobs(fs::directory_iterator(state / kBlobsName, none), {});
  int64_t count = 0;
  for (const fs::path& blob : blobs) {
    if (!IsSha256(blob.filename().string()) || survey.blobs().contains(blob.filename())) continue;
    if (const std::string name = NameForModel(blob); !name.empty()) {
      CreateFolder(folder);
      WriteFile(folder / name, ReadFile(blob));
      ++count;
    }
    CreateFolder(state / kUnclaimedName);
    fs::rename(blob, state / kUnclaimedName / blob.filename());
  }
  return count;
}

}  // namespace

std::vector<std::string> Repair(const fs::path& state, Survey& survey) {
  std::vector<std::string> notes;
  const TempFolder scratch(state, "repair-");
  Rebuild(survey, scratch.path() / kDatabaseName, notes);
  survey.Close();
  if (const int64_t models = survey.has_lost_records() ? RescueModels(state, survey, state / "rescued") : 0;
      models > 0) {
    notes.push_back(fmt::format("Copied {} whose trials are lost to {}. `ttq inspect` tells them apart.",
                                Count(models, "model"), (state / "rescued").string()));
  }
  const fs::path database = state / kDatabaseName;
  std::vector<fs::path> replaced = {database, JournalOf(database), database.string() + "-shm",
                                    database.string() + "-journal"};
  for (const auto& [blob, is_whole] : survey.blobs()) {
    if (!is_whole) replaced.push_back(PathOfBlob(state, blob));
  }
  const fs::path aside = SetAside(state, replaced);
  fs::rename(scratch.path() / kDatabaseName, database);
  SyncFolder(state);
  const int64_t saved =
      std::ranges::count_if(survey.trials(), [](const auto& entry) { return !entry.second.is_damaged(); });
  notes.insert(notes.begin(), fmt::format("Repaired: the new database has {}. What it replaces is in {}.",
                                          Count(saved, "trial"), aside.string()));
  return notes;
}

}  // namespace ttq
