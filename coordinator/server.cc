#include "coordinator/server.h"

#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <thread>

#include "base/error.h"
#include "base/log.h"
#include "base/stop_flag.h"
#include "coordinator/services/call_times.h"
#include "coordinator/services/metrics.h"
#include "coordinator/services/services.h"
#include "coordinator/store/backup.h"
#include "rpc/acceptor.h"
#include "rpc/connection.h"

namespace ttq {
namespace {

constexpr int kUsualMetricsPort = 7471;

Address CheckedListenAddress(const CoordinatorOptions& options) {
  Address address = Address::Parse(options.listen);
  CheckMetricsAreLocal(options.metrics.value_or(""), options.insecure);
  if (IsLoopback(address.host) || options.credentials || options.insecure) return address;
  throw InputError(
      "--listen {} is open to other machines, so it needs TLS and tokens: make them with `ttq credentials`, and pass "
      "--credentials. Or, on a network that you trust, add --insecure.",
      options.listen);
}

std::shared_ptr<grpc::ServerCredentials> TransportFor(const std::optional<ServerCredentials>& credentials) {
  if (!credentials) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options;
  options.pem_key_cert_pairs.push_back({.private_key = credentials->key, .cert_chain = credentials->certificate});
  return grpc::SslServerCredentials(options);
}

void Configure(grpc::ServerBuilder& builder, int worker_timeout_seconds) {
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);

  // Frees the files of connections that say nothing. The first release's workers may need 24 s.
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 30'000);
  // A ping after a quarter of the time, and the rest for its answer.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, worker_timeout_seconds * 250);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, worker_timeout_seconds * 750);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, kClientPingMillis / 2);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  // gRPC would widen the window to what the link carries, and hold that much of an upload in memory.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, 4 << 20);
}

}  // namespace

class Coordinator::Parts {
 public:
  explicit Parts(const CoordinatorOptions& options)
      : bound_(CheckedListenAddress(options)),
        state_(options.state),
        store_(state_.database(), &state_.reserve()),
        reader_(state_.database()),
        blobs_(options.state / kBlobsName),
        cluster_(store_, blobs_, std::chrono::seconds(options.worker_timeout_seconds)),
        access_(options.credentials) {
    AllowManyFiles();
    if (state_.is_in_doubt()) blobs_.KeepAll();
    RemoveUnfinishedBackups(options.state);
    blobs_.RemovePartial();
    services_.push_back(MakeUserService(access_, cluster_, reader_, options.state));
    services_.push_back(MakeWorkerService(access_, cluster_));
    services_.push_back(MakeBlobService(access_, blobs_));
    if (options.metrics) {
      metrics_.emplace(*options.metrics, kUsualMetricsPort, [this, state = options.state](Samples& samples) {
        CollectStoredMetrics(reader_, state, samples);
        CollectLiveMetrics(cluster_, samples);
        call_times_.Collect(samples);
      });
    }
    Listen(options);
    ticker_ = std::jthread([this, warns = options.warns_of_full_disk] {
      // The pause lets a busy cluster's events gather, so that one round of scheduling serves many.
      while (!stop_.Sleep(std::chrono::milliseconds(20))) {
        cluster_.AwaitWork(std::chrono::milliseconds(200));
        cluster_.Beat(UnixMillis());
        Serve([this] { cluster_.Tick(UnixMillis()); });
        WatchDisk(warns);
      }
    });
    sweeper_ = std::jthread([this] {
      do {
        Serve([this] { cluster_.SweepBlobs(); });
      } while (!stop_.Sleep(std::chrono::hours(1)));
    });
    if (metrics_) log::Info("Metrics are at http://{}/metrics", metrics_->address());
    log::Info("The coordinator listens on {}, {}with its state in {}", address_,
              options.credentials ? "through TLS, " : "", options.state.string());
  }

  ~Parts() {
    stop_.Set();
    cluster_.Close();
    acceptor_.reset();
    server_->Shutdown(std::chrono::system_clock::now() + std::chrono::seconds(1));
  }

  const std::string& address() const { return address_; }

 private:
  void WatchDisk(bool warns) {
    state_.reserve().Refill();
    const std::string why = blobs_.WhyFull();
    if (std::exchange(is_full_, !why.empty()) == !why.empty() || !warns) return;
    if (is_full_) {
      log::Warning("No checkpoint is stored, and no trial ends. {}", why);
    } else {
      log::Info("The disk has room again");
    }
  }

  void Listen(const CoordinatorOptions& options) {
    std::optional<Listener> listener = Listener::Open(bound_);
    if (!listener) {
      throw Error("Cannot listen on {}: the port is in use, or the address is not this machine's.", options.listen);
    }
    address_ = listener->address().ToString();
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    Configure(builder, options.worker_timeout_seconds);
    call_times_.Watch(builder);
    auto entrance = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD, TransportFor(options.credentials));
    for (const auto& service : services_) builder.RegisterService(service.get());
    server_ = builder.BuildAndStart();
    if (!server_) throw Error("gRPC could not start. Set GRPC_VERBOSITY=debug to see why.");
    acceptor_.emplace(*std::move(listener), std::move(entrance),
                      std::chrono::milliseconds(options.worker_timeout_seconds * 750));
  }

  Address bound_;
  std::string address_;
  StateFolder state_;
  Store store_;
  // Queries have a connection of their own, so that they wait for no write.
  Store reader_;
  BlobStore blobs_;
  Cluster cluster_;
  Access access_;
  CallTimes call_times_;
  std::vector<std::unique_ptr<grpc::Service>> services_;
  std::optional<MetricsServer> metrics_;
  std::unique_ptr<grpc::Server> server_;
  bool is_full_ = false;
  std::optional<Acceptor> acceptor_;
  StopFlag stop_;
  std::jthread ticker_;
  std::jthread sweeper_;
};

Coordinator::Coordinator(const CoordinatorOptions& options) : parts_(std::make_unique<Parts>(options)) {}

Coordinator::~Coordinator() = default;

const std::string& Coordinator::address() const { return parts_->address(); }

}  // namespace ttq
