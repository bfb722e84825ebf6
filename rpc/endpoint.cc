#include "rpc/endpoint.h"

#include <absl/synchronization/mutex.h>
#include <grpc/support/log.h>
#include <grpcpp/create_channel.h>
#include <openssl/crypto.h>
#include <sys/resource.h>

#include <cstdlib>

#include "rpc/address.h"

namespace ttq {

void AllowManyFiles() {
  if (rlimit limit{}; getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
  }
}

void PrepareGrpc() {
  // gRPC's threads outlive main, and would race with OpenSSL's clean-up at the exit.
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);

  // They repeat ours less clearly. gRPC's variable brings them back.
  if (secure_getenv("GRPC_VERBOSITY") == nullptr) gpr_set_log_function([](gpr_log_func_args* /*entry*/) {});
  // Debian's Abseil has them on, and each lock then takes a global one.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
}

Endpoint Endpoint::Open(const std::string& address, const std::optional<ClientCredentials>& credentials) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  // A proxy set up for downloads would otherwise get the cluster's traffic.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  // Callers retry for themselves.
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 200);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kClientPingMillis);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  Endpoint endpoint{.address = Address::Parse(address).ToString(), .token = credentials ? credentials->token : ""};
  endpoint.channel =
      grpc::CreateCustomChannel("dns:///" + endpoint.address,
                                credentials ? grpc::SslCredentials({.pem_root_certs = credentials->authority})
                                            : grpc::InsecureChannelCredentials(),
                                arguments);
  return endpoint;
}

}  // namespace ttq
