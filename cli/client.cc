#include "cli/client.h"

#include <algorithm>
#include <thread>

#include "base/clock.h"
#include "base/error.h"
#include "base/ids.h"
#include "cli/output/progress.h"
#include "coordinator/search/standings.h"
#include "rpc/blob_client.h"
#include "spec/plan.h"
#include "ttq/v1/user_api.grpc.pb.h"

namespace ttq {

using Stub = v1::ExperimentService::Stub;

struct Client::Transport {
  explicit Transport(const Endpoint& coordinator) : connection(coordinator) {}

  template <typename Request, typename Response>
  using Method = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

  template <typename Request, typename Response>
  Response Call(Method<Request, Response> method, const Request& request) {
    Stub stub(connection.AwaitChannel());
    return connection.Unary(stub, method, request);
  }

  template <typename Request, typename Response>
  Response CallWithId(Method<Request, Response> method, const std::string& id) {
    Request request;
    request.set_id(id);
    return Call(method, request);
  }

  template <typename Request, typename Response, typename Item>
  std::vector<Item> AllPages(Method<Request, Response> method, Request request,
                             const google::protobuf::RepeatedPtrField<Item>& (Response::*items_of)() const) {
    std::vector<Item> items;
    while (true) {
      const Response page = Call(method, request);
      items.insert(items.end(), (page.*items_of)().begin(), (page.*items_of)().end());
      if (page.next_page_token().empty()) return items;
      request.set_page_token(page.next_page_token());
    }
  }

  Connection connection;
};

Client::Client(const Endpoint& coordinator) : transport_(std::make_unique<Transport>(coordinator)) {}

Client::~Client() = default;

v1::Blob Client::Upload(const fs::path& path) {
  Progress progress("Uploading " + path.filename().string());
  const auto size = static_cast<int64_t>(fs::file_size(path));
  return UploadBlob(transport_->connection, path, [&](int64_t bytes) { progress.Show(bytes, size); });
}

v1::SubmitResponse Client::Submit(const SpecFile& file, const std::string& request_key) {
  v1::SubmitRequest request;
  *request.mutable_spec() = file.spec;
  request.set_request_key(request_key);
  for (const auto& [name, path] : file.weight_files) {
    (*request.mutable_files())[name] = Upload(path);
  }
  return transport_->Call(&Stub::Submit, request);
}

int64_t Client::Cancel(const std::string& id) { return transport_->CallWithId(&Stub::Cancel, id).cancelled(); }

int64_t Client::Resume(const std::string& id) { return transport_->CallWithId(&Stub::Resume, id).resumed(); }

int64_t Client::Pause(const std::string& id) { return transport_->CallWithId(&Stub::Pause, id).paused(); }

int64_t Client::Remove(const std::string& id) { return transport_->CallWithId(&Stub::Remove, id).removed(); }

std::string Client::AddTrial(const std::string& experiment, const google::protobuf::Struct& params,
                             const std::string& request_key) {
  v1::AddTrialsRequest request;
  request.set_experiment(experiment);
  request.set_request_key(request_key);
  *request.add_params() = params;
  for (const auto& [key, value] : params.fields()) {
    if (std::error_code missing; NamesAModel(key) && fs::is_regular_file(value.string_value(), missing)) {
      (*request.mutable_files())[value.string_value()] = Upload(value.string_value());
    }
  }
  return transport_->Call(&Stub::AddTrials, request).trials(0);
}

void Client::Backup(const std::function<void(const v1::BackupResponse&)>& take) {
  Stub stub(transport_->connection.AwaitChannel());
  transport_->connection.Run([&](grpc::ClientContext& context) {
    const auto stream = stub.Backup(&context, {});
    for (v1::BackupResponse part; stream->Read(&part);) take(part);
    return stream->Finish();
  });
}

v1::GetExperimentResponse Client::Experiment(const std::string& id, bool with_spec) {
  v1::GetExperimentRequest request;
  request.set_id(id);
  request.set_with_spec(with_spec);
  return transport_->Call(&Stub::GetExperiment, request);
}

v1::GetTrialResponse Client::Trial(const std::string& id) {
  v1::GetTrialResponse trial = transport_->CallWithId(&Stub::GetTrial, id);
  ClearStanding(*trial.mutable_result());
  return trial;
}

std::vector<v1::Experiment> Client::Experiments() {
  return transport_->AllPages(&Stub::ListExperiments, {}, &v1::ListExperimentsResponse::experiments);
}

std::vector<v1::Result> Client::Results(const std::string& id) {
  v1::ListResultsRequest request;
  request.set_id(id);
  std::vector<v1::Result> results =
      transport_->AllPages(&Stub::ListResults, request, &v1::ListResultsResponse::results);
  if (Id::Parse(id).value_or(Id()).IsTrial()) {
    std::ranges::for_each(results, ClearStanding);
  } else {
    // A trial that ends between two pages outdates the standings on the first, and an older coordinator sends none.
    SetStandings(results);
  }
  return results;
}

std::vector<v1::MetricsRow> Client::Metrics(const std::string& trial) {
  v1::ListMetricsRequest request;
  request.set_trial(trial);
  return transport_->AllPages(&Stub::ListMetrics, request, &v1::ListMetricsResponse::rows);
}

std::vector<v1::WorkerInfo> Client::Workers() {
  return transport_->AllPages(&Stub::ListWorkers, {}, &v1::ListWorkersResponse::workers);
}

v1::ListLogsResponse Client::LogPage(const std::string& trial, const std::string& page_token) {
  v1::ListLogsRequest request;
  request.set_trial(trial);
  request.set_page_token(page_token);
  return transport_->Call(&Stub::ListLogs, request);
}

std::vector<v1::LogLine> Client::Logs(const std::string& trial, int64_t tail) {
  v1::ListLogsRequest request;
  request.set_tail(tail);
  request.set_trial(trial);
  return transport_->AllPages(&Stub::ListLogs, request, &v1::ListLogsResponse::lines);
}

void Client::Download(const v1::Blob& blob, const fs::path& path) {
  Progress progress("Downloading " + path.filename().string());
  DownloadBlob(transport_->connection, blob, path, [&](int64_t bytes) { progress.Show(bytes, blob.size()); });
}

void Retrying(std::chrono::seconds patience, const std::function<void()>& attempt) {
  for (const Stopwatch waited;; std::this_thread::sleep_for(std::chrono::milliseconds(250))) {
    try {
      attempt();
      return;
    } catch (const UnavailableError&) {
      if (waited.Seconds() > static_cast<double>(patience.count())) throw;
    }
  }
}

void Patiently(const std::function<void(const std::string& request_key)>& call) {
  const std::string request_key = RandomToken();
  Retrying(std::chrono::seconds(3), [&] { call(request_key); });
}

void Reconnecting(const std::function<void()>& attempt) {
  for (bool said = false;; std::this_thread::sleep_for(std::chrono::milliseconds(500))) {
    try {
      attempt();
      return;
    } catch (const UnavailableError& error) {
      if (!std::exchange(said, true)) fmt::print(stderr, "{} Waiting for it to come back.\n", error.what());
    }
  }
}

}  // namespace ttq
