#pragma once

#include "base/file.h"

// SQLite's write-ahead log, which holds the latest changes. SQLite applies one to whatever database lies beside it, and
// drops the rest of a damaged one without a word. No connection to the database may be open during these calls.
namespace ttq {

enum class Journal : uint8_t {
  kNone,
  kOwn,
  // It belongs to a database that was replaced, as by a backup.
  kForeign,
  // Changes that were committed cannot be read.
  kDamaged,
  // The database was not closed, so it should have one.
  kMissing,
};

fs::path JournalOf(const fs::path& database);

// Changes neither file.
Journal JudgeJournal(const fs::path& database);

// Folds the journal into the database and marks that as having none, so that any journal beside it is foreign.
void CloseJournal(const fs::path& database);

// Reading a larger database whole would hold up a coordinator's start.
bool IsQuickToCheck(const fs::path& database);

}  // namespace ttq
