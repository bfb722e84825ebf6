#include <charconv>

#include "base/error.h"
#include "coordinator/services/services.h"
#include "coordinator/store/backup.h"
#include "spec/checkpoint_period.h"
#include "ttq/v1/user_api.grpc.pb.h"

namespace ttq {
namespace {

using grpc::ServerContext;
using grpc::Status;

constexpr int kWorkersPerPage = 500;

Id AnyId(const std::string& text) {
  if (const std::optional<Id> id = Id::Parse(text)) return *id;
  throw InputError("\"{}\" is not an id. An experiment's reads e1, and a trial's e1-t1.", text);
}

Id TrialId(const std::string& text) {
  const Id id = AnyId(text);
  if (!id.IsTrial()) throw InputError("{0} is an experiment. Name one of its trials, such as {0}-t1.", text);
  return id;
}

int64_t After(const std::string& page_token) {
  int64_t position = 0;
  const char* end = page_token.data() + page_token.size();
  if (std::from_chars(page_token.data(), end, position).ptr != end) {
    throw InputError("The page token is not one of ours.");
  }
  return position;
}

template <typename Item>
std::string NextToken(const Page<Item>& page) {
  return page.has_more ? std::to_string(page.last) : "";
}

class ExperimentService final : public v1::ExperimentService::Service {
 public:
  ExperimentService(const Access& access, Cluster& cluster, StoreReader& store, fs::path state)
      : access_(access), cluster_(cluster), store_(store), state_(std::move(state)) {}

  Status Submit(ServerContext* context, const v1::SubmitRequest* request, v1::SubmitResponse* response) override {
    return Serve(context, [&] { *response = cluster_.Submit(*request); });
  }

  Status GetExperiment(ServerContext* context, const v1::GetExperimentRequest* request,
                       v1::GetExperimentResponse* response) override {
    return Serve(context, [&] {
      const int64_t experiment = AnyId(request->id()).experiment;
      *response->mutable_experiment() = store_.GetExperiment(experiment);
      if (!request->with_spec()) return;
      v1::SubmitRequest submission = store_.GetSubmission(experiment);
      response->mutable_spec()->Swap(submission.mutable_spec());
      response->mutable_files()->swap(*submission.mutable_files());
    });
  }

  Status ListExperiments(ServerContext* context, const v1::ListExperimentsRequest* request,
                         v1::ListExperimentsResponse* response) override {
    return Serve(context, [&] {
      const Page<v1::Experiment> page = store_.Experiments(After(request->page_token()));
      response->mutable_experiments()->Add(page.items.begin(), page.items.end());
      response->set_next_page_token(NextToken(page));
    });
  }

  Status GetTrial(ServerContext* context, const v1::GetTrialRequest* request, v1::GetTrialResponse* response) override {
    return Serve(context, [&] {
      const v1::TrialRecord record = store_.GetTrial(TrialId(request->id()));
      *response->mutable_result() = cluster_.ResultsOf({&record, 1}, store_).front();
      *response->mutable_spec() = record.spec();
      // Clients count on a number here, even where the trainer may stretch it.
      if (!record.spec().train().has_checkpoint_every()) {
        response->mutable_spec()->mutable_train()->set_checkpoint_every(kUsualCheckpointEvery);
      }
      for (const v1::RankRecord& rank : record.attempt().ranks()) *response->add_ranks() = rank.info();
      if (record.snapshots().empty()) return;
      *response->mutable_model() = record.snapshots(0).model();
      response->set_model_step(record.snapshots(0).step());
      if (!record.has_best()) return;
      *response->mutable_best_model() = record.best().model();
      response->set_best_model_step(record.best().step());
    });
  }

  Status ListResults(ServerContext* context, const v1::ListResultsRequest* request,
                     v1::ListResultsResponse* response) override {
    return Serve(context, [&] {
      const Page<v1::TrialRecord> page = store_.Trials(AnyId(request->id()), After(request->page_token()));
      for (v1::Result& result : cluster_.ResultsOf(page.items, store_)) *response->add_results() = std::move(result);
      response->set_next_page_token(NextToken(page));
    });
  }

  Status ListMetrics(ServerContext* context, const v1::ListMetricsRequest* request,
                     v1::ListMetricsResponse* response) override {
    return Serve(context, [&] {
      const Page<v1::MetricsRow> page = store_.Metrics(TrialId(request->trial()), After(request->page_token()));
      response->mutable_rows()->Add(page.items.begin(), page.items.end());
      response->set_next_page_token(NextToken(page));
    });
  }

  Status ListLogs(ServerContext* context, const v1::ListLogsRequest* request, v1::ListLogsResponse* response) override {
    return Serve(context, [&] {
      const Id id = TrialId(request->trial());
      // Read first, so that a trial that ends in between is followed once more rather than cut short.
      const bool live = IsLive(store_.GetTrial(id));
      const bool from_end = request->page_token().empty() && request->tail() > 0;
      const Page<v1::LogLine> page =
          store_.Logs(id, from_end ? std::max<int64_t>(store_.CountLogLines(id) - request->tail(), 0)
                                   : After(request->page_token()));
      response->mutable_lines()->Add(page.items.begin(), page.items.end());
      response->set_next_page_token(NextToken(page));
      if (live || page.has_more) response->set_follow_token(std::to_string(page.last));
    });
  }

  Status ListWorkers(ServerContext* context, const v1::ListWorkersRequest* request,
                     v1::ListWorkersResponse* response) override {
    return Serve(context, [&] {
      for (const v1::WorkerInfo& worker : cluster_.Workers()) {
        if (worker.name() <= request->page_token()) continue;
        if (response->workers_size() == kWorkersPerPage) {
          response->set_next_page_token(response->workers().rbegin()->name());
          return;
        }
        *response->add_workers() = worker;
      }
    });
  }

  Status Cancel(ServerContext* context, const v1::CancelRequest* request, v1::CancelResponse* response) override {
    return Serve(context, [&] { response->set_cancelled(cluster_.Change(AnyId(request->id()), ttq::Cancel)); });
  }

  Status Pause(ServerContext* context, const v1::PauseRequest* request, v1::PauseResponse* response) override {
    return Serve(context, [&] { response->set_paused(cluster_.Change(AnyId(request->id()), ttq::Pause)); });
  }

  Status Resume(ServerContext* context, const v1::ResumeRequest* request, v1::ResumeResponse* response) override {
    return Serve(context, [&] { response->set_resumed(cluster_.Resume(AnyId(request->id()))); });
  }

  Status Remove(ServerContext* context, const v1::RemoveRequest* request, v1::RemoveResponse* response) override {
    return Serve(context, [&] { response->set_removed(cluster_.Remove(AnyId(request->id()))); });
  }

  Status AddTrials(ServerContext* context, const v1::AddTrialsRequest* request,
                   v1::AddTrialsResponse* response) override {
    return Serve(context, [&] {
      const Id id = AnyId(request->experiment());
      if (id.IsTrial()) throw InputError("{} is a trial. Name its experiment, e{}.", id.ToString(), id.experiment);
      *response = cluster_.AddTrials(id.experiment, *request);
    });
  }

  Status Backup(ServerContext* context, const v1::BackupRequest* /*request*/,
                grpc::ServerWriter<v1::BackupResponse>* stream) override {
    return Serve(context, [&] {
      const std::shared_ptr<void> kept = cluster_.KeepBlobs();
      SendBackup(state_, [&](const v1::BackupResponse& part) {
        if (!stream->Write(part)) throw UnavailableError("The client has gone.");
      });
    });
  }

 private:
  Status Serve(const ServerContext* context, const std::function<void()>& handler) const {
    return access_.Serve(*context, Role::kUser, handler);
  }

  const Access& access_;
  Cluster& cluster_;
  StoreReader& store_;
  fs::path state_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeUserService(const Access& access, Cluster& cluster, StoreReader& store,
                                               const fs::path& state) {
  return std::make_unique<ExperimentService>(access, cluster, store, state);
}

}  // namespace ttq
