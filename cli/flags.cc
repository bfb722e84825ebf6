#include "cli/flags.h"

#include <fmt/core.h>

namespace ttq {

Argument SpecArgument(std::string& path) {
  return {.name = "SPEC", .into = &path, .about = "An experiment file, in YAML or JSON"};
}

Argument IdArgument(std::string& id) {
  return {.name = "ID", .into = &id, .about = "An experiment, such as e1, or a trial, such as e1-t2"};
}

Argument TrialArgument(std::string& trial) {
  return {.name = "TRIAL", .into = &trial, .about = "A trial, such as e1-t2"};
}

Argument ModelArgument(std::string& path) { return {.name = "FILE", .into = &path, .about = "A .ttq model"}; }

Flag JsonFlag(bool& json) { return {.names = "--json", .into = &json, .about = "Print one JSON value"}; }

Flag SetFlag(std::vector<std::string>& overrides) {
  return {.names = "--set",
          .into = &overrides,
          .about = "Replace a key of the file, or its sweep; may be repeated",
          .value_name = "KEY=VALUE"};
}

Flag CountFlag(const char* names, int& count, int most, std::string about) {
  return {.names = names,
          .into = &count,
          .about = std::move(about),
          .value_name = "N",
          .range = Flag::Range{.least = 1, .most = static_cast<double>(most)}};
}

Flag CoordinatorFlag(std::string& address) {
  return {.names = "--coordinator",
          .into = &address,
          .about = "The coordinator's address",
          .value_name = "HOST:PORT",
          .shows_default = true,
          .variable = "TTQ_COORDINATOR"};
}

Flag CredentialsFlag(std::string& folder) {
  return {.names = "--credentials",
          .into = &folder,
          .about = "This role's folder from `ttq credentials`; turns on TLS",
          .value_name = "DIR",
          .variable = "TTQ_CREDENTIALS"};
}

Endpoint OpenCoordinator(const std::string& address, const std::string& credentials) {
  return Endpoint::Open(address, LoadClientCredentials(credentials));
}

std::vector<Flag> WithClientFlags(ClientFlags& client, std::vector<Flag> own) {
  own.insert(own.begin(),
             {CoordinatorFlag(client.coordinator), CredentialsFlag(client.credentials), JsonFlag(client.json)});
  return own;
}

Endpoint OpenCoordinator(const ClientFlags& client) { return OpenCoordinator(client.coordinator, client.credentials); }

Flag MetricsFlag(std::string& address, const std::string& usual) {
  return {.names = "--metrics",
          .into = &address,
          .about = fmt::format("Where to serve Prometheus metrics (default: {})", usual),
          .value_name = "HOST:PORT"};
}

Flag InsecureFlag(bool& insecure) {
  return {.names = "--insecure", .into = &insecure, .about = "Allow listening beyond loopback without TLS and a token"};
}

Flag SlotsFlag(int& slots, const std::string& usual_on_cpus) {
  return CountFlag(
      "--slots", slots, 4096,
      fmt::format("Ranks to run at once; more than GPUs share them (default: one a GPU; else {})", usual_on_cpus));
}

Flag DeviceFlag(std::string& device) {
  return {.names = "--device",
          .into = &device,
          .about = "What to train on",
          .shows_default = true,
          .choices = {"auto", "cpu", "cuda"}};
}

v1::Device DeviceFromFlag(const std::string& device) {
  if (device == "cpu") return v1::DEVICE_CPU;
  return device == "cuda" ? v1::DEVICE_CUDA : v1::DEVICE_UNSPECIFIED;
}

Flag PrecisionFlag(std::string& precision) {
  return {.names = "--precision",
          .into = &precision,
          .about = "Of the activations",
          .shows_default = true,
          .choices = {"float", "int8"}};
}

Flag ThreadsFlag(int& threads, const std::string& usual) {
  return CountFlag("--threads", threads, 1024, fmt::format("Threads (default: {})", usual));
}

Flag BatchFlag(int& batch) {
  return CountFlag("--batch", batch, 65536, fmt::format("Images at a time (default: {})", batch));
}

}  // namespace ttq
