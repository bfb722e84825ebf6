#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "rpc/connection.h"
#include "worker/agent/rank_runner.h"

namespace ttq {

// Tells the coordinator which of the wanted data sets this worker has, and keeps looking, so that a trial starts when
// its data arrives. It has a thread of its own, since a network disk can hang. Thread-safe.
class DataWatcher {
 public:
  explicit DataWatcher(const WorkerContext& worker);
  ~DataWatcher();

  // Set `is_new_session` to have the answer sent even if it is unchanged.
  void Want(const google::protobuf::RepeatedPtrField<v1::DataLocation>& locations, bool is_new_session);

 private:
  void Run(const std::stop_token& stop);
  void Look(v1::DataStatus& status, std::map<std::string, uint64_t>& still_arriving);

  const WorkerContext& worker_;
  Connection connection_;
  std::mutex mutex_;
  std::condition_variable_any asked_;
  google::protobuf::RepeatedPtrField<v1::DataLocation> wanted_;
  bool unanswered_ = false;
  // The size at the last look of each data set that has not settled. Only the thread uses it.
  std::map<std::string, uint64_t> arriving_;
  // Likewise. Walking a data set takes too long to do at each look.
  std::set<fs::path> links_checked_;
  std::jthread thread_;
};

}  // namespace ttq
