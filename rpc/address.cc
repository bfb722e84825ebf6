#include "rpc/address.h"

#include <arpa/inet.h>

#include <charconv>

#include "base/error.h"

namespace ttq {

Address Address::Parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  const bool has_host = colon != std::string_view::npos;
  const std::string_view port = has_host ? text.substr(colon + 1) : text;
  std::string_view host = has_host ? text.substr(0, colon) : "";
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  Address address{.host = std::string(host.empty() ? "127.0.0.1" : host)};
  const auto [end, error] = std::from_chars(port.begin(), port.end(), address.port);
  if (error != std::errc() || end != port.end() || address.port < 0 || address.port > 65535 ||
      host.find('/') != std::string_view::npos) {
    throw InputError("\"{}\" is not an address. Write HOST:PORT, as in {}.", text, kDefaultCoordinator);
  }
  return address;
}

std::string Address::ToString() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port) : fmt::format("[{}]:{}", host, port);
}

bool IsLoopback(const std::string& host) {
  in_addr ipv4{};
  if (inet_pton(AF_INET, host.c_str(), &ipv4) == 1) return ntohl(ipv4.s_addr) >> 24 == 127;
  return host == "localhost" || host == "::1";
}

void CheckMetricsAreLocal(const std::string& address, bool insecure) {
  if (insecure || address.empty() || IsLoopback(Address::Parse(address).host)) return;
  throw InputError("--metrics {} is open to other machines, without TLS or a token. To allow that, add --insecure.",
                   address);
}

std::string HostOfPeer(std::string_view peer) {
  std::string_view host = peer.substr(peer.find(':') + 1);
  host = host.substr(0, host.rfind(':'));
  // gRPC percent-encodes the brackets of an IPv6 address.
  if (host.starts_with("%5B") && host.ends_with("%5D")) host = host.substr(3, host.size() - 6);
  return std::string(host);
}

}  // namespace ttq
