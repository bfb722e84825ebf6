#include <fmt/core.h>

#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/results_view.h"

namespace ttq {
namespace {

struct ResultsFlags {
  std::string id;
  ClientFlags client;
  bool csv = false;
};

int Run(const ResultsFlags& flags) {
  const Results results = Client(OpenCoordinator(flags.client)).Results(flags.id);
  if (flags.csv) {
    fmt::print("{}", ResultsCsv(results));
  } else {
    PrintResults(results, flags.client.json);
  }
  return 0;
}

}  // namespace

Command ResultsCommand() {
  const auto flags = std::make_shared<ResultsFlags>();
  return {
      .name = "results",
      .about = "Print one row a trial",
      .example = "results e1 --csv > results.csv",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client,
                               {{.names = "--csv", .into = &flags->csv, .about = "Print CSV", .excludes = "--json"}}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
