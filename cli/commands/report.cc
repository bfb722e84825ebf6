#include <fmt/core.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/report_file.h"

namespace ttq {
namespace {

struct ReportFlags {
  std::string id;
  ClientFlags client;
  std::string output;
};

int Run(const ReportFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  fs::path path = flags.output;
  if (path.empty() || fs::is_directory(path)) path /= client.Experiment(flags.id).experiment().id() + ".html";
  const std::string recommended = WriteReport(client, flags.id, path, [&](const std::string& trial) {
    const bool is_usual = flags.client.coordinator == kDefaultCoordinator;
    return fmt::format("ttq get {0} -o {0}.ttq{1}", trial,
                       is_usual ? "" : " --coordinator " + ShellWord(flags.client.coordinator));
  });
  if (flags.client.json) {
    PrintJson({{"path", path.string()}, {"recommended", recommended.empty() ? Json() : Json(recommended)}});
  } else {
    fmt::print("Wrote {}.\n", Printable(path.string()));
  }
  return 0;
}

}  // namespace

Command ReportCommand() {
  const auto flags = std::make_shared<ReportFlags>();
  return {
      .name = "report",
      .about = "Write the figures of an experiment as one HTML file",
      .example = "report e1 -o report.html",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client, {{.names = "-o,--output",
                                                .into = &flags->output,
                                                .about = "Where to write it (default: ID.html)",
                                                .value_name = "FILE"}}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
