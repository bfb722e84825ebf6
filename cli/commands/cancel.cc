#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"

namespace ttq {
namespace {

struct CancelFlags {
  std::string id;
  ClientFlags client;
};

int Run(const CancelFlags& flags) {
  PrintChange(Client(OpenCoordinator(flags.client)).Cancel(flags.id), "cancelled", flags.client.json);
  return 0;
}

}  // namespace

Command CancelCommand() {
  const auto flags = std::make_shared<CancelFlags>();
  return {
      .name = "cancel",
      .about = "Stop an experiment or a trial, keeping what it has stored",
      .example = "cancel e1-t3",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
