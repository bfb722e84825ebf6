#include "base/cores.h"
#include "base/error.h"
#include "base/log.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/signals.h"
#include "worker/agent/agent.h"
#include "worker/agent/gpu_claims.h"
#include "worker/agent/probe.h"

namespace ttq {
namespace {

struct WorkerFlags {
  std::string coordinator = kDefaultCoordinator;
  std::string credentials;
  std::string work_dir;
  // 0 for as many as suit.
  int slots = 0;
  std::string device = "auto";
  std::vector<std::string> data_roots;
  std::string metrics;
  bool insecure = false;
  std::string name;
  std::string address;
  int grace_seconds = kUsualGraceSeconds;
  // 0 for never.
  int idle_seconds = 0;
};

int Run(const WorkerFlags& flags) {
  OutliveReaders();
  const StopSignals signals;
  CheckMetricsAreLocal(flags.metrics, flags.insecure);
  if (flags.data_roots.empty() && !IsLoopback(Address::Parse(flags.coordinator).host)) {
    throw InputError(
        "A worker for a coordinator on another machine needs --data-root, which limits what experiments may read.");
  }
  const Endpoint coordinator = OpenCoordinator(flags.coordinator, flags.credentials);
  std::optional<TempFolder> temporary;
  const v1::Probe probe = ProbeForTraining(DeviceFromFlag(flags.device));
  if (flags.data_roots.empty()) {
    log::Warning("Without --data-root, experiments may read data from anywhere that this user can");
  }
  GpuClaims claims;
  const auto claim = std::bind_front(&GpuClaims::Claim, &claims);
  const Agent agent({.coordinator = coordinator,
                     .name = flags.name,
                     .work_dir = flags.work_dir.empty() ? temporary.emplace().path() : fs::path(flags.work_dir),
                     .slots = ChooseSlots(probe, flags.slots, UsableCores(), claim),
                     .data_roots = {flags.data_roots.begin(), flags.data_roots.end()},
                     .address = flags.address,
                     .metrics = flags.metrics,
                     .grace_seconds = flags.grace_seconds});
  while (signals.Wait(std::chrono::milliseconds(500)) == 0) {
    if (flags.idle_seconds > 0 && agent.IdleSeconds() >= flags.idle_seconds) {
      log::Info("There has been no work for {} s", flags.idle_seconds);
      break;
    }
  }
  log::Info("Stopping");
  return 0;
}

}  // namespace

Command WorkerCommand() {
  const auto flags = std::make_shared<WorkerFlags>();
  return {
      .name = "worker",
      .about = "Train trials for a coordinator",
      .example = "worker --coordinator head:7470 --work-dir /scratch/ttq --data-root /data",
      .flags =
          {
              CoordinatorFlag(flags->coordinator),
              CredentialsFlag(flags->credentials),
              {.names = "--work-dir",
               .into = &flags->work_dir,
               .about = "The folder for files on their way (default: a temporary one)",
               .value_name = "DIR"},
              SlotsFlag(flags->slots, "one for each 8 cores"),
              DeviceFlag(flags->device),
              {.names = "--data-root",
               .into = &flags->data_roots,
               .about = "Look for data under this folder, and only under such; may be repeated",
               .value_name = "DIR"},
              MetricsFlag(flags->metrics, "127.0.0.1:7472, else a free port"),
              InsecureFlag(flags->insecure),
              {.names = "--name",
               .into = &flags->name,
               .about = "A name that no other worker has (default: from the host and the work folder)"},
              {.names = "--address",
               .into = &flags->address,
               .about = "Where other hosts' ranks reach this one (default: as the coordinator sees it)",
               .value_name = "IP"},
              {.names = "--grace",
               .into = &flags->grace_seconds,
               .about = "After SIGTERM, wait so long for checkpoints",
               .value_name = "SECONDS",
               .shows_default = true,
               .range = Flag::Range{.least = 0, .most = 86400}},
              {.names = "--leave-when-idle",
               .into = &flags->idle_seconds,
               .about = "Exit after so long without work (default: never)",
               .value_name = "SECONDS",
               .range = Flag::Range{.least = 1, .most = 100'000'000}},
          },
      // So that flags after a script's own replace them.
      .last_flag_wins = true,
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
