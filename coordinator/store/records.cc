#include "coordinator/store/records.h"

#include <google/protobuf/stubs/logging.h>

#include <algorithm>

#include "base/sealed_file.h"
#include "base/sha256.h"
#include "coordinator/lifecycle.h"

namespace ttq {
namespace {

// For records without a checksum, and for what the coordinator relies on.
bool IsPlausible(const v1::TrialRecord& record, Id id) {
  const v1::Result& result = record.result();
  if (IdOf(record) != id || result.trial() != id.ToString()) return false;
  if (record.is_damaged()) return true;
  if (!v1::State_IsValid(result.state()) || result.state() == v1::STATE_UNSPECIFIED) return false;
  if (result.state() == v1::STATE_SUCCEEDED && record.snapshots().empty()) return false;
  if (result.state() == v1::STATE_RUNNING && !record.has_attempt()) return false;
  const int ranks = record.spec().resources().ranks();
  if (ranks < 1 || (record.has_attempt() && record.attempt().ranks_size() != ranks)) return false;
  for (int rank = 0; rank < record.attempt().ranks_size(); ++rank) {
    const v1::RankInfo& info = record.attempt().ranks(rank).info();
    if (info.rank() != rank || info.slot() < 0) return false;
  }
  return std::ranges::all_of(BlobsOf(record), IsSha256);
}

}  // namespace

bool ParseQuietly(std::string_view bytes, google::protobuf::MessageLite& message) {
  const google::protobuf::LogSilencer silence;
  return message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}

Id IdOfRow(const Database::Row& row) { return {.experiment = row.Integer(0), .trial = row.Integer(1)}; }

std::optional<v1::TrialRecord> ReadRecord(const Database::Row& row) {
  if (!row.IsNull(3) && row.Integer(3) != int64_t{Crc32(row.Bytes(2))}) return std::nullopt;
  v1::TrialRecord record;
  if (!ParseQuietly(row.Bytes(2), record) || !IsPlausible(record, IdOfRow(row))) return std::nullopt;
  return record;
}

v1::TrialRecord StandInFor(Id trial) {
  v1::TrialRecord record;
  record.set_experiment(trial.experiment);
  record.set_number(trial.trial);
  record.set_is_damaged(true);
  v1::Result& result = *record.mutable_result();
  result.set_trial(trial.ToString());
  result.set_state(v1::STATE_FAILED);
  result.set_message(fmt::format(
      "The record of {} is damaged. `ttq check --state DIR --repair` rescues its models, and `ttq add` trains it anew.",
      trial.ToString()));
  return record;
}

v1::TrialRecord RecordOrStandIn(const Database::Row& row) {
  std::optional<v1::TrialRecord> record = ReadRecord(row);
  return record ? *std::move(record) : StandInFor(IdOfRow(row));
}

}  // namespace ttq
