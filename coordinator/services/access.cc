#include "coordinator/services/access.h"

#include "base/error.h"
#include "base/sha256.h"
#include "rpc/connection.h"

namespace ttq {

Access::Access(const std::optional<ServerCredentials>& credentials) {
  if (!credentials) return;
  user_ = Sha256().Add("Bearer ").Add(credentials->user_token).Finish();
  worker_ = Sha256().Add("Bearer ").Add(credentials->worker_token).Finish();
}

grpc::Status Access::Serve(const grpc::ServerContextBase& context, Role role,
                           const std::function<void()>& handler) const {
  return ttq::Serve([&] {
    if (!user_.empty()) Check(context, role);
    handler();
  });
}

void Access::Check(const grpc::ServerContextBase& context, Role role) const {
  const auto header = context.client_metadata().find("authorization");
  if (header == context.client_metadata().end()) {
    throw DeniedError("The coordinator needs a token. Pass --credentials.");
  }
  const std::string given = Sha256().Add({header->second.data(), header->second.size()}).Finish();
  if (given != user_ && given != worker_) throw DeniedError("The coordinator does not know this token.");
  if (role == Role::kUser && given != user_) throw DeniedError("This is the workers' token, but the users' is needed.");
  if (role == Role::kWorker && given != worker_) {
    throw DeniedError("This is the users' token, but the workers' is needed.");
  }
}

}  // namespace ttq
