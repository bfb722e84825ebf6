#include "coordinator/services/call_times.h"

#include <fmt/core.h>
#include <grpcpp/support/server_interceptor.h>

#include "base/clock.h"
#include "ttq/v1/user_api.pb.h"
#include "ttq/v1/worker_api.pb.h"

namespace ttq {
namespace {

namespace hooks = grpc::experimental;

// gRPC keeps one for as long as its call lasts.
class Timer final : public hooks::Interceptor {
 public:
  explicit Timer(prometheus::Histogram& histogram) : histogram_(histogram) {}
  ~Timer() override { histogram_.Observe(stopwatch_.Seconds()); }

  void Intercept(hooks::InterceptorBatchMethods* batch) override { batch->Proceed(); }

 private:
  prometheus::Histogram& histogram_;
  Stopwatch stopwatch_;
};

class TimerFactory final : public hooks::ServerInterceptorFactoryInterface {
 public:
  explicit TimerFactory(CallTimes::Histograms& histograms) : histograms_(histograms) {}

  hooks::Interceptor* CreateServerInterceptor(hooks::ServerRpcInfo* call) override {
    const auto found = histograms_.find(std::string_view(call->method() == nullptr ? "" : call->method()));
    return found == histograms_.end() ? nullptr : new Timer(found->second);
  }

 private:
  CallTimes::Histograms& histograms_;
};

}  // namespace

CallTimes::CallTimes() {
  const prometheus::Histogram::BucketBoundaries seconds = {0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10};
  for (const google::protobuf::Descriptor* message :
       {v1::SubmitRequest::descriptor(), v1::AttachRequest::descriptor()}) {
    const google::protobuf::ServiceDescriptor& service = *message->file()->service(0);
    for (int i = 0; i < service.method_count(); ++i) {
      const google::protobuf::MethodDescriptor& method = *service.method(i);
      if (!method.server_streaming()) {
        histograms_.try_emplace(fmt::format("/{}/{}", service.full_name(), method.name()), seconds);
      }
    }
  }
}

void CallTimes::Watch(grpc::ServerBuilder& builder) {
  std::vector<std::unique_ptr<hooks::ServerInterceptorFactoryInterface>> factories;
  factories.push_back(std::make_unique<TimerFactory>(histograms_));
  builder.experimental().SetInterceptorCreators(std::move(factories));
}

void CallTimes::Collect(Samples& samples) const {
  for (const auto& [path, histogram] : histograms_) {
    samples.AddHistogram("ttq_rpc_duration_seconds", "From a call's arrival to its answer.", histogram.Collect(),
                         {{"method", path.substr(path.rfind('/') + 1)}});
  }
}

}  // namespace ttq
