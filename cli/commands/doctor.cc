#include <fmt/core.h>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/table.h"
#include "worker/agent/probe.h"

namespace ttq {
namespace {

struct DoctorFlags {
  bool json = false;
};

// Returns whether all is well.
bool AddRows(const v1::Probe& probe, Table& table) {
  const bool on_gpus = probe.device() == v1::DEVICE_CUDA;
  bool is_well = true;
  const auto add = [&](const std::string& device, const char* check, const std::string& problem) {
    is_well = is_well && problem.empty();
    table.Add({device, check, problem.empty() ? "ok" : "FAILED: " + problem});
  };
  if (probe.devices().empty()) {
    table.Add({"GPU", "all", "skipped: none is visible that is Turing or newer, with driver 580 or later"});
    return true;
  }
  for (const v1::ProbedDevice& device : probe.devices()) {
    const std::string name =
        fmt::format("{} ({})", on_gpus ? fmt::format("GPU {}", device.index()) : "CPU", device.model());
    if (device.has_training_problem()) add(name, "training step", device.training_problem());
    add(name, "kernels", device.unusable() + device.kernel_problem());
  }
  if (probe.all_reduce_ranks() > 1) {
    add(on_gpus ? Count(probe.all_reduce_ranks(), "GPU") : "CPU, 2 ranks", "all-reduce", probe.all_reduce_problem());
  } else {
    table.Add({"GPU", "all-reduce", "skipped: it needs two whole GPUs that work"});
  }
  return is_well;
}

int Run(const DoctorFlags& flags) {
  const fs::path trainer = FindTrainer();
  const std::vector probes = {ProbeTrainer(trainer, v1::DEVICE_CPU), ProbeTrainer(trainer, v1::DEVICE_CUDA)};
  Table table({"device", "check", "result"});
  bool is_well = true;
  for (const v1::Probe& probe : probes) is_well = AddRows(probe, table) && is_well;
  flags.json ? PrintJson(ToJson(probes)) : table.Print();
  return is_well ? 0 : kExitFailed;
}

}  // namespace

Command DoctorCommand() {
  const auto flags = std::make_shared<DoctorFlags>();
  return {
      .name = "doctor",
      .about = "Check the kernels and the all-reduce on this machine's processor and GPUs",
      .example = "doctor",
      .flags = {JsonFlag(flags->json)},
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
