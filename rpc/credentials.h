#pragma once

#include <optional>
#include <span>
#include <string>

#include "base/file.h"

// The folders that --credentials names. docs/tasks/cluster.md lists their files. No error quotes a token or a key.
namespace ttq {

// For a user or a worker.
struct ClientCredentials {
  // In PEM. If empty, the system's authorities are trusted.
  std::string authority;
  std::string token;
};

struct ServerCredentials {
  // In PEM.
  std::string certificate;
  std::string key;
  std::string user_token;
  std::string worker_token;
};

// These take a token from the environment before one from the folder, and return nothing if `folder` is empty and no
// token is set. They throw InputError.
std::optional<ClientCredentials> LoadClientCredentials(const fs::path& folder);
std::optional<ServerCredentials> LoadServerCredentials(const fs::path& folder);

// Whether an entry of the environment, NAME=VALUE, holds a token.
bool IsTokenVariable(std::string_view entry);

// Writes coordinator/, worker/ and user/ under the folder, for a coordinator that is reached by these names or
// addresses. Throws InputError rather than replace any.
void CreateCredentials(const fs::path& folder, std::span<const std::string> hosts);

}  // namespace ttq
