#include "cli/run/local_slots.h"

#include <algorithm>
#include <set>

#include "base/cores.h"
#include "base/error.h"
#include "base/log.h"
#include "worker/agent/probe.h"

namespace ttq {
namespace {

// Leaves alone the GPUs that others on this host have, if the largest gang can do without them.
Slots ClaimSlots(const v1::Probe& probe, int count, int ranks, int cores, GpuClaims& claims) {
  Slots any = ChooseSlots(probe, count, cores);
  if (LargestGang(any) < ranks) {
    throw InputError("This needs {} whole GPUs, but there are only {}. Lower resources.ranks, or pass --device cpu.",
                     ranks, any.identities[0].is_slice() ? "MIG slices" : std::to_string(LargestGang(any)));
  }
  if (any.device != v1::DEVICE_CUDA) return any;
  try {
    Slots own = ChooseSlots(probe, count, cores, std::bind_front(&GpuClaims::Claim, &claims));
    if (LargestGang(own) >= ranks) return own;
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): none is left.
  }
  log::Warning("Too few GPUs are left, so this run uses those too. Both will be slower, and may run out of memory.");
  return any;
}

}  // namespace

Slots SlotsFor(const SpecFile& file, v1::Device device, int count, GpuClaims& claims) {
  int ranks = 1;
  int threads = 0;
  for (const PlannedTrial& trial : file.trials) {
    const v1::ResourcesSpec& resources = trial.spec.resources();
    ranks = std::max(ranks, resources.ranks());
    threads = std::max(threads, resources.threads());
    if (!resources.has_device()) continue;
    if (device != v1::DEVICE_UNSPECIFIED && device != resources.device()) {
      throw InputError("{}: both cpu and cuda are asked for, but `ttq run` trains on one kind of device.",
                       file.PlaceOf("resources.device"));
    }
    device = resources.device();
  }
  if (count != 0 && count < ranks) {
    throw InputError("--slots is {}, but a trial needs {}.", count, ranks);
  }
  const bool may_use_gpus = device == v1::DEVICE_CUDA || (device != v1::DEVICE_CPU && HasGpuDriver());
  const v1::Probe probe = may_use_gpus ? ProbeForTraining(device) : v1::Probe();
  const int cores = UsableCores();
  if (count != 0) return ClaimSlots(probe, count, ranks, cores, claims);
  const Slots usual = ChooseSlots(probe, 0, cores);
  const int at_once = std::min(usual.count, static_cast<int>(file.trials.size()) * ranks);
  const int fitting = usual.device == v1::DEVICE_CPU && threads > 0 ? cores / threads : at_once;
  Slots slots = ClaimSlots(probe, std::max(ranks, fitting), ranks, cores, claims);
  // Where others have left fewer GPUs than that, only --slots puts several trials on one.
  if (const size_t gpus = std::set(slots.gpus.begin(), slots.gpus.end()).size(); gpus > 0) {
    slots.count = static_cast<int>(gpus);
    slots.threads_each = std::max(1, cores / slots.count);
    slots.gpus.resize(gpus);
    slots.identities.resize(gpus);
  }
  return slots;
}

}  // namespace ttq
