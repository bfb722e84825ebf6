#include "base/error.h"
#include "base/log.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/signals.h"
#include "coordinator/server.h"

namespace ttq {
namespace {

struct CoordinatorFlags {
  std::string state;
  std::string listen = kDefaultCoordinator;
  std::string metrics;
  bool insecure = false;
  std::string credentials;
  int worker_timeout_seconds = CoordinatorOptions().worker_timeout_seconds;
};

int Run(const CoordinatorFlags& flags) {
  OutliveReaders();
  const StopSignals signals;
  const fs::path state = flags.state;
  if (std::error_code error;
      !fs::exists(state / "ttq.sqlite", error) && fs::exists(state / "state/ttq.sqlite", error)) {
    throw InputError("{} is the folder of a run. Its state is in {}.", flags.state, (state / "state").string());
  }
  const Coordinator coordinator({.state = state,
                                 .listen = flags.listen,
                                 .metrics = flags.metrics,
                                 .credentials = LoadServerCredentials(flags.credentials),
                                 .insecure = flags.insecure,
                                 .worker_timeout_seconds = flags.worker_timeout_seconds});
  signals.WaitForever();
  log::Info("Stopping");
  return 0;
}

}  // namespace

Command CoordinatorCommand() {
  const auto flags = std::make_shared<CoordinatorFlags>();
  return {
      .name = "coordinator",
      .about = "Keep the experiments and schedule their trials",
      .example = "coordinator --state /var/lib/ttq",
      .flags =
          {
              {.names = "--state",
               .into = &flags->state,
               .about = "The folder for the database and the files",
               .value_name = "DIR",
               .is_required = true},
              {.names = "--listen",
               .into = &flags->listen,
               .about = "Where to serve gRPC; port 0 takes a free one",
               .value_name = "HOST:PORT",
               .shows_default = true},
              MetricsFlag(flags->metrics, "127.0.0.1:7471, else a free port"),
              InsecureFlag(flags->insecure),
              CredentialsFlag(flags->credentials),
              {.names = "--worker-timeout",
               .into = &flags->worker_timeout_seconds,
               .about = "Give up a worker that is silent for so long",
               .value_name = "SECONDS",
               .shows_default = true,
               .range = Flag::Range{.least = 1, .most = 86400}},
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
