#pragma once

#include <string>
#include <vector>

#include "cli/command.h"
#include "rpc/address.h"
#include "rpc/endpoint.h"
#include "ttq/v1/experiment.pb.h"

// The arguments and flags that several commands have.
namespace ttq {

Argument SpecArgument(std::string& path);
Argument IdArgument(std::string& id);
Argument TrialArgument(std::string& trial);
Argument ModelArgument(std::string& path);

Flag JsonFlag(bool& json);
Flag SetFlag(std::vector<std::string>& overrides);
// Takes a number from 1 to `most`.
Flag CountFlag(const char* names, int& count, int most, std::string about);

Flag CoordinatorFlag(std::string& address);
Flag CredentialsFlag(std::string& folder);
Endpoint OpenCoordinator(const std::string& address, const std::string& credentials);

// What every command takes that asks a coordinator.
struct ClientFlags {
  std::string coordinator = kDefaultCoordinator;
  std::string credentials;
  bool json = false;
};

// These three, followed by the command's `own`.
std::vector<Flag> WithClientFlags(ClientFlags& client, std::vector<Flag> own = {});
Endpoint OpenCoordinator(const ClientFlags& client);

// Each `usual` words the default for the help.
Flag MetricsFlag(std::string& address, const std::string& usual);
Flag InsecureFlag(bool& insecure);
Flag SlotsFlag(int& slots, const std::string& usual_on_cpus);
Flag DeviceFlag(std::string& device);
// "auto" is unspecified.
v1::Device DeviceFromFlag(const std::string& device);

Flag PrecisionFlag(std::string& precision);
Flag ThreadsFlag(int& threads, const std::string& usual);
// Its help gives what `batch` is now as the default.
Flag BatchFlag(int& batch);

}  // namespace ttq
