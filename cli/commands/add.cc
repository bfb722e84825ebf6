#include <fmt/core.h>

#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "spec/spec_file.h"

namespace ttq {
namespace {

struct AddFlags {
  std::string experiment;
  ClientFlags client;
  std::vector<std::string> overrides;
};

int Run(const AddFlags& flags) {
  const google::protobuf::Struct params = ReadSettings(flags.overrides);
  Client client(OpenCoordinator(flags.client));
  std::string trial;
  Patiently([&](const std::string& key) { trial = client.AddTrial(flags.experiment, params, key); });
  if (flags.client.json) {
    PrintJson(ToJson(client.Trial(trial).result()));
  } else {
    fmt::print("{}\n", trial);
  }
  return 0;
}

}  // namespace

Command AddCommand() {
  const auto flags = std::make_shared<AddFlags>();
  return {
      .name = "add",
      .about = "Add a trial to an experiment and print its id",
      .example = "add e1 --set quant.sparsity=0.65",
      .arguments = {{.name = "EXPERIMENT", .into = &flags->experiment, .about = "An experiment, such as e1"}},
      .flags = WithClientFlags(flags->client, {SetFlag(flags->overrides)}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
