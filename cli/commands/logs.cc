#include <thread>

#include "base/error.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/log_text.h"

namespace ttq {
namespace {

struct LogsFlags {
  std::string trial;
  ClientFlags client;
  bool follow = false;
};

int Run(const LogsFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  Json lines = Json::array();
  v1::ListLogsResponse page = client.LogPage(flags.trial, "");
  while (true) {
    for (const v1::LogLine& line : page.lines()) {
      if (flags.client.json) {
        lines.push_back(ToJson(line));
      } else {
        fmt::print("{}\n", LogText(line));
      }
    }
    if (std::fflush(stdout) != 0) throw Error("Cannot write the output: {}.", SystemError());
    const std::string token = flags.follow ? page.follow_token() : page.next_page_token();
    if (token.empty()) break;
    if (page.next_page_token().empty()) std::this_thread::sleep_for(kPollTime);
    Reconnecting([&] { page = client.LogPage(flags.trial, token); });
  }
  if (flags.client.json) PrintJson(lines);
  return 0;
}

}  // namespace

Command LogsCommand() {
  const auto flags = std::make_shared<LogsFlags>();
  return {
      .name = "logs",
      .about = "Print a trial's log",
      .example = "logs e1-t2 -f",
      .arguments = {TrialArgument(flags->trial)},
      .flags = WithClientFlags(
          flags->client, {{.names = "-f,--follow", .into = &flags->follow, .about = "Go on until the trial ends"}}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
