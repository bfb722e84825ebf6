#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "base/ids.h"
#include "coordinator/store/sqlite.h"
#include "ttq/v1/store.pb.h"

namespace ttq {

struct Finding {
  // A trial's or an experiment's id, or "" for the state as a whole.
  std::string subject;
  std::string problem;
};

// All that can be read of a coordinator's state, and what is wrong with it. It changes nothing. Hold the state's lock.
class Survey {
 public:
  struct Experiment {
    int64_t submitted_unix_millis = 0;
    std::string name;
    int64_t last_trial = 0;
  };
  using OnRow = std::function<void(const Database::Row&)>;

  // Throws Error for a state of a later version.
  explicit Survey(fs::path state);

  const std::vector<Finding>& findings() const { return findings_; }
  const std::map<int64_t, Experiment>& experiments() const { return experiments_; }
  // With stand-ins for those whose records are damaged.
  const std::map<Id, v1::TrialRecord>& trials() const { return trials_; }
  // Whether each blob that a trial names is whole.
  const std::map<std::string, bool>& blobs() const { return blobs_; }
  int64_t last_experiment() const { return last_experiment_; }
  // Whether files may have lost the record that named them.
  bool has_lost_records() const { return has_lost_records_; }

  // Passes on the rows of a query whose order is its first column: from the start up to any damage, and then from the
  // end back to it, so some may come twice. Returns whether there was none.
  bool Scan(const std::string& sql, Database::Arguments arguments, const OnRow& on_row);
  // These two pass on the position and the bytes of the rows that are whole, and return whether all are.
  bool ScanMetrics(Id trial, const OnRow& on_row);
  bool ScanLog(Id trial, const OnRow& on_row);
  // The same for the experiment's number and its request.
  bool ScanSubmission(int64_t experiment, const OnRow& on_row);

  // Lets go of the database, after which scans find nothing.
  void Close() { database_.reset(); }

 private:
  bool ScanMessages(const std::string& sql, Database::Arguments arguments, google::protobuf::MessageLite& message,
                    const OnRow& on_row);
  void Open();
  void ReadExperiments();
  void ReadTrials();
  void TakeTrial(const Database::Row& row);
  void CheckTrial(const v1::TrialRecord& record);
  void CheckIndexes();
  bool IsWhole(const std::string& blob);

  fs::path state_;
  std::unique_ptr<Database> database_;
  std::vector<Finding> findings_;
  std::map<int64_t, Experiment> experiments_;
  std::map<Id, v1::TrialRecord> trials_;
  // Of those with stand-ins, the ones that no earlier repair has dealt with.
  std::set<Id> newly_damaged_;
  std::map<std::string, bool> blobs_;
  int64_t last_experiment_ = 0;
  bool has_lost_records_ = false;
};

// In blobs/, or else in unclaimed/.
fs::path PathOfBlob(const fs::path& state, const std::string& sha256);

}  // namespace ttq
