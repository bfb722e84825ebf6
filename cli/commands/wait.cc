#include <fmt/core.h>

#include <thread>

#include "base/ids.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/exit_status.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/results_view.h"
#include "cli/output/warnings.h"

namespace ttq {
namespace {

struct WaitFlags {
  std::string id;
  ClientFlags client;
};

int Run(const WaitFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  const std::string& id = flags.id;
  const bool is_trial = Id::Parse(id).value_or(Id()).IsTrial();
  const auto is_over = [&] {
    return IsOver(is_trial ? client.Trial(id).result().state() : client.Experiment(id).experiment().state());
  };
  // The first call is not retried, so that a wrong address is an error and not a wait without end.
  for (bool over = is_over(); !over;) {
    std::this_thread::sleep_for(kPollTime);
    Reconnecting([&] { over = is_over(); });
  }
  Results results;
  Reconnecting([&] { results = client.Results(id); });
  if (flags.client.json) PrintJson(ToJson(results));
  PrintWarnings(Warnings().TakeNew(results));
  PrintWarnings(FlagLines(results));
  for (const std::string& line : MessageLines(results)) fmt::print(stderr, "{}\n", line);
  return ExitStatusOf(results);
}

}  // namespace

Command WaitCommand() {
  const auto flags = std::make_shared<WaitFlags>();
  return {
      .name = "wait",
      .about = "Wait silently until it ends; exit with 1 unless it succeeded",
      .example = "wait e1 && ttq results e1",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
