#include <thread>

#include "base/error.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/exit_status.h"
#include "cli/flags.h"
#include "cli/output/live_table.h"
#include "cli/output/results_view.h"

namespace ttq {
namespace {

struct WatchFlags {
  std::string id;
  ClientFlags client;
};

int Run(const WatchFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  LiveTable table;
  // The first call is not retried, so that a wrong address is an error and not a wait without end.
  Results results = client.Results(flags.id);
  while (!AllOver(results)) {
    table.Show(results);
    // A long table is fetched less often, to spare the coordinator.
    std::this_thread::sleep_for(kPollTime + std::chrono::milliseconds(results.size()));
    try {
      results = client.Results(flags.id);
    } catch (const UnavailableError&) {
      table.Erase();
      Reconnecting([&] { results = client.Results(flags.id); });
    }
    if (AllOver(results)) table.Show(results);
  }
  table.ShowWarnings(results);
  table.Erase();
  PrintResults(results, flags.client.json, /*with_warnings=*/false);
  return ExitStatusOf(results);
}

}  // namespace

Command WatchCommand() {
  const auto flags = std::make_shared<WatchFlags>();
  return {
      .name = "watch",
      .about = "Show a live table until the experiment or trial ends",
      .example = "watch e1",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
