#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"

namespace ttq {
namespace {

struct RmFlags {
  std::string id;
  ClientFlags client;
};

int Run(const RmFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  // Finds a wrong address at once. The wait below is for ranks that were just cancelled.
  client.Experiment(flags.id);
  int64_t removed = 0;
  Retrying(std::chrono::seconds(60), [&] { removed = client.Remove(flags.id); });
  PrintChange(removed, "removed", flags.client.json);
  return 0;
}

}  // namespace

Command RmCommand() {
  const auto flags = std::make_shared<RmFlags>();
  return {
      .name = "rm",
      .about = "Delete what has ended, with its metrics, logs and models",
      .example = "rm e1",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
