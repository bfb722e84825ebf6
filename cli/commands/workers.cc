#include <algorithm>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"
#include "cli/output/table.h"

namespace ttq {
namespace {

struct WorkersFlags {
  ClientFlags client;
};

// Each once, by the start of its UUID, which CUDA_VISIBLE_DEVICES takes too.
std::string GpusText(const v1::WorkerInfo& worker) {
  std::vector<std::string> gpus;
  for (const std::string& uuid : worker.gpus()) {
    if (std::ranges::count(gpus, uuid.substr(0, 12)) == 0) gpus.push_back(uuid.substr(0, 12));
  }
  return Join(gpus, " ");
}

int Run(const WorkersFlags& flags) {
  const std::vector<v1::WorkerInfo> workers = Client(OpenCoordinator(flags.client)).Workers();
  Table table(
      {"name", "address", "device", "hardware", ">slots", ">free", ">threads", "trials", "GPUs", "data roots", "note"});
  for (const v1::WorkerInfo& worker : workers) {
    table.Add({worker.name(), worker.address(), worker.device() == v1::DEVICE_CUDA ? "cuda" : "cpu", worker.hardware(),
               std::to_string(worker.slots()), std::to_string(worker.free_slots()),
               std::to_string(worker.threads_per_slot()),
               Join(std::vector(worker.trials().begin(), worker.trials().end()), " "), GpusText(worker),
               Join(std::vector(worker.data_roots().begin(), worker.data_roots().end()), " "), worker.message()});
  }
  PrintListing(workers, flags.client.json, table, "No worker is attached. `ttq worker` starts one.");
  return 0;
}

}  // namespace

Command WorkersCommand() {
  const auto flags = std::make_shared<WorkersFlags>();
  return {
      .name = "workers",
      .about = "List the attached workers",
      .example = "workers",
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
