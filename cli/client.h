#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "rpc/endpoint.h"
#include "spec/spec_file.h"
#include "ttq/v1/user_api.pb.h"

namespace ttq {

// Between two looks at trials that have yet to end.
constexpr std::chrono::milliseconds kPollTime(250);

// The users' API, with pages joined. Throws as Connection does.
class Client {
 public:
  explicit Client(const Endpoint& coordinator);
  ~Client();

  v1::Blob Upload(const fs::path& path);
  // Uploads the file's weights first.
  v1::SubmitResponse Submit(const SpecFile& file, const std::string& request_key);
  int64_t Cancel(const std::string& id);
  int64_t Pause(const std::string& id);
  int64_t Resume(const std::string& id);
  int64_t Remove(const std::string& id);
  // Uploads the weights that the params name, if any. Returns the trial's id.
  std::string AddTrial(const std::string& experiment, const google::protobuf::Struct& params,
                       const std::string& request_key);
  void Backup(const std::function<void(const v1::BackupResponse&)>& take);

  v1::GetExperimentResponse Experiment(const std::string& id, bool with_spec = false);
  v1::GetTrialResponse Trial(const std::string& id);
  std::vector<v1::Experiment> Experiments();
  // Only those of a whole experiment have standings, which mean little without the other trials beside them.
  std::vector<v1::Result> Results(const std::string& id);
  std::vector<v1::MetricsRow> Metrics(const std::string& trial);
  std::vector<v1::WorkerInfo> Workers();
  v1::ListLogsResponse LogPage(const std::string& trial, const std::string& page_token);
  // With a `tail`, only so many of the last lines.
  std::vector<v1::LogLine> Logs(const std::string& trial, int64_t tail = 0);
  void Download(const v1::Blob& blob, const fs::path& path);

 private:
  struct Transport;
  std::unique_ptr<Transport> transport_;
};

// Calls `attempt` until it does not throw UnavailableError, saying once on standard error that it waits.
void Reconnecting(const std::function<void()>& attempt);

// The same in silence, but gives up after `patience`.
void Retrying(std::chrono::seconds patience, const std::function<void()>& attempt);

// Retries briefly, with one key that makes a repeat harmless in case only the answer was lost.
void Patiently(const std::function<void(const std::string& request_key)>& call);

}  // namespace ttq
