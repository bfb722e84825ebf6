// Workers that speak the real protocol, each on a connection of its own, but finish every trial at once.
// Usage: stand-in-workers HOST:PORT COUNT

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#include "base/clock.h"
#include "base/error.h"
#include "base/ids.h"
#include "base/sha256.h"
#include "rpc/connection.h"
#include "ttq/v1/blob_api.grpc.pb.h"
#include "ttq/v1/worker_api.grpc.pb.h"

namespace ttq {
namespace {

constexpr size_t kCheckpointBytes = 4096;
constexpr size_t kModelBytes = 1024;

class StandIn {
 public:
  StandIn(const std::string& coordinator, int number)
      : connection_(Endpoint::Open(coordinator)), workers_(connection_.channel()), blobs_(connection_.channel()) {
    hello_.set_name(fmt::format("stand-in-{}", number));
    hello_.set_instance(RandomToken());
    hello_.set_device(v1::DEVICE_CPU);
    hello_.set_slots(1);
    hello_.set_threads_per_slot(1);
  }

  void Run() {
    connection_.Run([this](grpc::ClientContext& context) {
      const auto stream = workers_.Attach(&context, hello_);
      for (v1::AttachResponse orders; stream->Read(&orders);) Follow(orders);
      return stream->Finish();
    });
  }

 private:
  using Stub = v1::WorkerService::Stub;

  void Follow(const v1::AttachResponse& orders) {
    v1::ReportDataRequest data;
    data.set_name(hello_.name());
    data.set_instance(hello_.instance());
    for (const v1::DataLocation& location : orders.wanted_data()) *data.add_data()->mutable_location() = location;
    if (const std::string bytes = data.SerializeAsString(); std::exchange(last_data_, bytes) != bytes) {
      connection_.Unary(workers_, &Stub::ReportData, data);
    }
    for (const v1::Assignment& assignment : orders.assignments()) {
      if (const std::string id = assignment.id().SerializeAsString(); std::exchange(last_rank_, id) != id) {
        Train(assignment.id());
      }
    }
  }

  void Train(const v1::RankId& id) {
    v1::ReportRankRequest report;
    *report.mutable_id() = id;
    report.set_instance(hello_.instance());
    report.set_sequence(1);
    report.add_events()->set_started_pid(getpid());
    v1::LogLine& line = *report.add_events()->mutable_log();
    line.set_unix_millis(UnixMillis());
    line.set_text("info: Rank 0 of 1 stands in for a trainer");
    report.add_events()->mutable_plan()->set_total_steps(1);
    Send(report);

    report.clear_events();
    report.set_sequence(2);
    v1::MetricsRow& row = *report.add_events()->mutable_metrics();
    row.set_step(1);
    row.set_loss(1);
    row.set_error(10);
    v1::Snapshot& snapshot = *report.add_events()->mutable_snapshot();
    snapshot.set_step(1);
    snapshot.set_error(10);
    *snapshot.mutable_checkpoint() = Upload(id.trial(), kCheckpointBytes);
    *snapshot.mutable_model() = Upload(id.trial(), kModelBytes);
    snapshot.set_weights_sha256(snapshot.model().sha256());
    report.add_events()->mutable_exit()->set_outcome(v1::OUTCOME_SUCCEEDED);
    Send(report);
  }

  void Send(const v1::ReportRankRequest& report) {
    if (connection_.Unary(workers_, &Stub::ReportRank, report).stale()) {
      throw Error("{} was taken away.", report.id().trial());
    }
  }

  // The content differs from trial to trial, so that the coordinator has to store each.
  v1::Blob Upload(std::string content, size_t size) {
    content.resize(size);
    v1::UploadRequest request;
    request.mutable_blob()->set_sha256(Sha256().Add(content).Finish());
    request.mutable_blob()->set_size(std::ssize(content));
    request.set_chunk(std::move(content));
    connection_.Run([&](grpc::ClientContext& context) {
      v1::UploadResponse response;
      const auto stream = blobs_.Upload(&context, &response);
      stream->WriteLast(request, {});
      return stream->Finish();
    });
    return request.blob();
  }

  Connection connection_;
  Stub workers_;
  v1::BlobService::Stub blobs_;
  v1::AttachRequest hello_;
  std::string last_data_;
  std::string last_rank_;
};

[[noreturn]] void Quit(const char* cause) {
  std::fprintf(stderr, "%s\n", cause);
  std::_Exit(1);
}

void Work(const char* coordinator, int number) noexcept {
  try {
    StandIn(coordinator, number).Run();
  } catch (const std::exception& error) {
    Quit(error.what());
  }
}

}  // namespace
}  // namespace ttq

int main(int argc, const char* const* argv) {
  if (argc != 3) ttq::Quit("Usage: stand-in-workers HOST:PORT COUNT");
  ttq::PrepareGrpc();
  ttq::AllowManyFiles();
  try {
    std::vector<std::jthread> threads(std::stoi(argv[2]));
    for (int i = 0; i < std::ssize(threads); ++i) threads[i] = std::jthread(ttq::Work, argv[1], i);
  } catch (const std::exception& error) {
    ttq::Quit(error.what());
  }
}
