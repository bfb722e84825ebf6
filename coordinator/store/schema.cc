#include "coordinator/store/schema.h"

#include <array>

namespace ttq {
namespace {

// Released entries never change: a new version is a new entry.
constexpr auto kMigrations = std::to_array({R"(
  PRAGMA application_id = 0x74747131;
  CREATE TABLE experiments (
    experiment INTEGER PRIMARY KEY AUTOINCREMENT,
    submitted_unix_millis INTEGER NOT NULL,
    name BLOB NOT NULL,
    last_trial INTEGER NOT NULL);
  CREATE TABLE submissions (
    experiment INTEGER PRIMARY KEY,
    request BLOB NOT NULL);
  CREATE TABLE replies (
    key BLOB PRIMARY KEY,
    experiment INTEGER NOT NULL,
    reply BLOB NOT NULL);

  CREATE TABLE trials (
    experiment INTEGER NOT NULL,
    trial INTEGER NOT NULL,
    state INTEGER NOT NULL,
    live INTEGER NOT NULL,
    is_baseline INTEGER NOT NULL,
    record BLOB NOT NULL,
    PRIMARY KEY (experiment, trial));
  CREATE INDEX live_trials ON trials (live) WHERE live;
  CREATE INDEX baselines ON trials (experiment) WHERE is_baseline;

  CREATE TABLE trial_counts (
    experiment INTEGER NOT NULL,
    state INTEGER NOT NULL,
    count INTEGER NOT NULL,
    PRIMARY KEY (experiment, state)) WITHOUT ROWID;
  CREATE TRIGGER trial_added AFTER INSERT ON trials BEGIN
    UPDATE experiments SET last_trial = new.trial WHERE experiment = new.experiment AND last_trial < new.trial;
    INSERT INTO trial_counts VALUES (new.experiment, new.state, 1) ON CONFLICT DO UPDATE SET count = count + 1;
  END;
  CREATE TRIGGER trial_changed AFTER UPDATE ON trials WHEN new.state != old.state BEGIN
    UPDATE trial_counts SET count = count - 1 WHERE experiment = old.experiment AND state = old.state;
    INSERT INTO trial_counts VALUES (new.experiment, new.state, 1) ON CONFLICT DO UPDATE SET count = count + 1;
  END;
  CREATE TRIGGER trial_removed AFTER DELETE ON trials BEGIN
    UPDATE trial_counts SET count = count - 1 WHERE experiment = old.experiment AND state = old.state;
  END;

  CREATE TABLE metrics (
    experiment INTEGER NOT NULL,
    trial INTEGER NOT NULL,
    step INTEGER NOT NULL,
    row BLOB NOT NULL,
    PRIMARY KEY (experiment, trial, step)) WITHOUT ROWID;
  CREATE TABLE logs (
    experiment INTEGER NOT NULL,
    trial INTEGER NOT NULL,
    position INTEGER NOT NULL,
    line BLOB NOT NULL,
    PRIMARY KEY (experiment, trial, position)) WITHOUT ROWID;
  CREATE TABLE rung_scores (
    experiment INTEGER NOT NULL,
    trial INTEGER NOT NULL,
    rung INTEGER NOT NULL,
    sparsity REAL NOT NULL,
    validation_error REAL NOT NULL,
    PRIMARY KEY (experiment, rung, trial)) WITHOUT ROWID;
  CREATE TABLE blob_uses (
    experiment INTEGER NOT NULL,
    trial INTEGER NOT NULL,
    sha256 BLOB NOT NULL,
    PRIMARY KEY (experiment, trial, sha256)) WITHOUT ROWID;
  CREATE INDEX blob_uses_by_blob ON blob_uses (sha256)
)",
                                            // The record's CRC-32. Null in one that version 1 wrote.
                                            "ALTER TABLE trials ADD COLUMN checksum INTEGER"});

}  // namespace

std::span<const char* const> Migrations() { return kMigrations; }

}  // namespace ttq
