#pragma once

#include <string>
#include <string_view>

namespace ttq {

constexpr const char* kDefaultCoordinator = "127.0.0.1:7470";

struct Address {
  std::string host;  // an IPv6 address without brackets
  int port = 0;

  // Reads HOST:PORT. A bare PORT or :PORT is on loopback. Throws InputError.
  static Address Parse(std::string_view text);
  std::string ToString() const;
};

bool IsLoopback(const std::string& host);

// Throws InputError if metrics at this address, which may be empty, are open to other machines without `insecure`.
void CheckMetricsAreLocal(const std::string& address, bool insecure);

// The IP address in one of gRPC's peer names, such as "ipv4:10.0.0.7:41230".
std::string HostOfPeer(std::string_view peer);

}  // namespace ttq
