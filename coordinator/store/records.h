#pragma once

#include <optional>

#include "base/ids.h"
#include "coordinator/store/sqlite.h"
#include "ttq/v1/store.pb.h"

// Reads rows of the table of trials, which may be damaged.
namespace ttq {

// What a query must select for these functions.
constexpr const char* kRecordColumns = "experiment, trial, record, checksum";

Id IdOfRow(const Database::Row& row);
// Nothing if it is damaged.
std::optional<v1::TrialRecord> ReadRecord(const Database::Row& row);
// A failed trial in place of a damaged record, so that the experiment's others can still be listed and run.
v1::TrialRecord StandInFor(Id trial);
v1::TrialRecord RecordOrStandIn(const Database::Row& row);

// Whether the bytes are such a message. Unlike protobuf's own calls, it logs nothing.
bool ParseQuietly(std::string_view bytes, google::protobuf::MessageLite& message);

}  // namespace ttq
