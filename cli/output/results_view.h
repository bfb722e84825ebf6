#pragma once

#include <string>
#include <vector>

#include "cli/output/table.h"
#include "ttq/v1/user_api.pb.h"

namespace ttq {

using Results = std::vector<v1::Result>;

std::string StateText(v1::State state);
bool IsOver(v1::State state);
bool AllOver(const Results& results);
// Such as "2 running, 3 succeeded".
std::string CountsText(const v1::TrialCounts& counts);

// These two return null if there is none. Only a ternary trial that ran to its end and is not flagged counts. Where
// there is a validation set, the test set has no say.
const v1::Result* MostAccurate(const Results& results);
const v1::Result* SparsestWithinBudget(const Results& results);

Table ResultsTable(const Results& results);
// Each distinct message once, after the trials that have it.
std::vector<std::string> MessageLines(const Results& results);
// The table, the messages, the flags and the trial with the lowest error; or JSON. Leave out the warnings where they
// were shown as they came.
void PrintResults(const Results& results, bool json, bool with_warnings = true);
// Text that a spreadsheet would take for a formula starts with an apostrophe.
std::string ResultsCsv(const Results& results);

}  // namespace ttq
