#include "base/error.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/exit_status.h"
#include "cli/flags.h"
#include "cli/output/answers.h"
#include "cli/output/results_view.h"

namespace ttq {
namespace {

struct ResumeFlags {
  std::string id;
  ClientFlags client;
};

int Run(const ResumeFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  const int64_t resumed = client.Resume(flags.id);
  const Results results = client.Results(flags.id);
  if (resumed > 0 && AllOver(results) && ExitStatusOf(results) != 0) {
    throw Error("It failed again at once; resume what it starts from first. {}", Join(MessageLines(results), " "));
  }
  if (resumed == 0) {
    fmt::print(stderr,
               "Only a trial that is paused or cancelled, or failed without diverging, can be resumed; or a stopped "
               "one, by its own id; or one whose last files are damaged.\n");
  }
  PrintChange(resumed, "resumed", flags.client.json);
  return 0;
}

}  // namespace

Command ResumeCommand() {
  const auto flags = std::make_shared<ResumeFlags>();
  return {
      .name = "resume",
      .about = "Queue paused, cancelled and failed trials again, from their checkpoints",
      .example = "resume e1",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
