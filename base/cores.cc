#include "base/cores.h"

#include <sched.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <thread>

namespace ttq {

int UsableCores() {
  cpu_set_t allowed{};
  int64_t cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                      ? CPU_COUNT(&allowed)
                      : static_cast<int>(std::thread::hardware_concurrency());
  int64_t quota = 0;
  int64_t period = 0;
  if (std::ifstream("/sys/fs/cgroup/cpu.max") >> quota >> period && period > 0) cores = std::min(cores, quota / period);
  // Slurm may allot cores without binding the job to them.
  for (const char* name : {"SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"}) {
    const char* text = secure_getenv(name);
    if (int64_t allotted = 0; text != nullptr && std::istringstream(text) >> allotted && allotted > 0) {
      cores = std::min(cores, allotted);
    }
  }
  return static_cast<int>(std::max<int64_t>(cores, 1));
}

}  // namespace ttq
