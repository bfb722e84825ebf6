#include "base/work_queue.h"
#include "coordinator/services/services.h"
#include "rpc/address.h"
#include "rpc/connection.h"
#include "ttq/v1/worker_api.grpc.pb.h"

// A thread for each worker's calls would leave the processors switching between thousands, and users' calls waiting.
// So one thread applies all calls, and a second syncs the store, for many at a time, and answers.
namespace ttq {
namespace {

using grpc::CallbackServerContext;

struct Backstage {
  // Call on the `applier`.
  void AfterSync(std::function<void()> answer) {
    answerer.Post([this, answer = std::move(answer)] {
      cluster.Sync();
      answer();
    });
  }

  const Access& access;
  Cluster& cluster;
  WorkQueue answerer;
  WorkQueue applier;
};

// One Attach call. Only the applier touches its state.
class OrderStream final : public grpc::ServerWriteReactor<v1::AttachResponse> {
 public:
  static OrderStream* Start(Backstage& backstage, const CallbackServerContext& context,
                            const v1::AttachRequest& hello) {
    const auto stream = std::make_shared<OrderStream>(backstage);
    stream->self_ = stream;
    stream->weak_self_ = stream;
    backstage.applier.Post([stream, &context, &hello] { stream->Attach(context, hello); });
    return stream.get();
  }

  explicit OrderStream(Backstage& backstage) : backstage_(backstage) {}

  void OnWriteDone(bool ok) override {
    Later([ok](OrderStream& stream) {
      stream.is_writing_ = false;
      if (!ok) stream.End(grpc::Status::CANCELLED);
    });
  }

  // The worker's connection has closed, or its pings have gone unanswered.
  void OnCancel() override {
    Later([](OrderStream& stream) { stream.End(grpc::Status::CANCELLED); });
  }

  void OnDone() override { std::exchange(self_, nullptr); }

 private:
  void Later(std::function<void(OrderStream&)> change) {
    backstage_.applier.Post([weak = weak_self_, change = std::move(change)] {
      const std::shared_ptr<OrderStream> stream = weak.lock();
      if (!stream) return;
      change(*stream);
      stream->Advance();
    });
  }

  void Attach(const CallbackServerContext& context, const v1::AttachRequest& hello) {
    const grpc::Status status = backstage_.access.Serve(context, Role::kWorker, [&] {
      session_ =
          backstage_.cluster.Attach(hello, hello.address().empty() ? HostOfPeer(context.peer()) : hello.address(),
                                    [this] { Later([](OrderStream& /*stream*/) {}); });
    });
    if (!status.ok()) End(status);
    Advance();
  }

  void End(const grpc::Status& status) {
    if (!ending_.ok()) return;
    ending_ = status;
    if (session_.worker) backstage_.cluster.Detach(session_);
  }

  // A worker that reads slowly skips to the latest orders.
  void Advance() {
    if (is_writing_ || is_finished_) return;
    std::optional<v1::AttachResponse> orders;
    if (ending_.ok()) {
      if (const grpc::Status status = Serve([&] { orders = backstage_.cluster.TakeOrders(session_); }); !status.ok()) {
        End(status);
      }
    }
    if (orders) {
      is_writing_ = true;
      orders_ = *std::move(orders);
      backstage_.AfterSync([this] { StartWrite(&orders_); });
    } else if (!ending_.ok()) {
      is_finished_ = true;
      Finish(ending_);
    }
  }

  Backstage& backstage_;
  // Keeps this alive until gRPC is done with it.
  std::shared_ptr<OrderStream> self_;
  std::weak_ptr<OrderStream> weak_self_;
  Cluster::Session session_;
  v1::AttachResponse orders_;
  grpc::Status ending_;
  bool is_writing_ = false;
  bool is_finished_ = false;
};

class WorkerService final : public v1::WorkerService::CallbackService {
 public:
  WorkerService(const Access& access, Cluster& cluster) : backstage_{.access = access, .cluster = cluster} {}

  grpc::ServerWriteReactor<v1::AttachResponse>* Attach(CallbackServerContext* context,
                                                       const v1::AttachRequest* request) override {
    return OrderStream::Start(backstage_, *context, *request);
  }

  grpc::ServerUnaryReactor* ReportData(CallbackServerContext* context, const v1::ReportDataRequest* request,
                                       v1::ReportDataResponse* /*response*/) override {
    return Apply(context, [this, request] { backstage_.cluster.ReportData(*request); });
  }

  grpc::ServerUnaryReactor* ReportRank(CallbackServerContext* context, const v1::ReportRankRequest* request,
                                       v1::ReportRankResponse* response) override {
    return Apply(context, [this, request, response] { *response = backstage_.cluster.ReportRank(*request); });
  }

  grpc::ServerUnaryReactor* Leave(CallbackServerContext* context, const v1::LeaveRequest* request,
                                  v1::LeaveResponse* /*response*/) override {
    return Apply(context, [this, request] { backstage_.cluster.Leave(*request); });
  }

 private:
  grpc::ServerUnaryReactor* Apply(CallbackServerContext* context, std::function<void()> handler) {
    grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
    backstage_.applier.Post([this, context, reactor, handler = std::move(handler)] {
      backstage_.AfterSync(
          [reactor, status = backstage_.access.Serve(*context, Role::kWorker, handler)] { reactor->Finish(status); });
    });
    return reactor;
  }

  Backstage backstage_;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeWorkerService(const Access& access, Cluster& cluster) {
  return std::make_unique<WorkerService>(access, cluster);
}

}  // namespace ttq
