#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"
#include "cli/output/results_view.h"
#include "cli/output/table.h"

namespace ttq {
namespace {

struct LsFlags {
  ClientFlags client;
};

int Run(const LsFlags& flags) {
  const std::vector<v1::Experiment> experiments = Client(OpenCoordinator(flags.client)).Experiments();
  Table table({"id", "name", "state", "submitted", "trials"});
  for (const v1::Experiment& experiment : experiments) {
    table.Add({experiment.id(), experiment.name(), StateText(experiment.state()),
               TimeText(experiment.submitted_unix_millis()), CountsText(experiment.trials())});
  }
  PrintListing(experiments, flags.client.json, table, "There are no experiments yet. `ttq submit` adds one.");
  return 0;
}

}  // namespace

Command LsCommand() {
  const auto flags = std::make_shared<LsFlags>();
  return {
      .name = "ls",
      .about = "List the experiments",
      .example = "ls",
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
