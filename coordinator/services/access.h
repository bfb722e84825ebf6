#pragma once

#include <grpcpp/server_context.h>

#include <functional>
#include <optional>
#include <string>

#include "rpc/credentials.h"

namespace ttq {

enum class Role : uint8_t { kUser, kWorker, kAny };

// Lets a call through only with its role's token. Without credentials it lets all through. Thread-safe.
class Access {
 public:
  explicit Access(const std::optional<ServerCredentials>& credentials);

  // As the Serve of connection.h.
  grpc::Status Serve(const grpc::ServerContextBase& context, Role role, const std::function<void()>& handler) const;

 private:
  void Check(const grpc::ServerContextBase& context, Role role) const;

  // Hashes of the headers, so that the time of a comparison tells nothing about a token.
  std::string user_;
  std::string worker_;
};

}  // namespace ttq
