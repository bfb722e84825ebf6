#include "worker/agent/slots.h"

#include <algorithm>
#include <set>

#include "base/error.h"
#include "base/log.h"
#include "base/processor.h"

namespace ttq {

namespace {

const char* InstructionSet() {
#ifdef __x86_64__
  const Processor& cpu = ThisProcessor();
  if (cpu.amx_bf16) return "AVX-512 with AMX";
  if (cpu.avx512bf16) return "AVX-512 with bf16";
  if (cpu.avx512f) return "AVX-512";
  return cpu.avx2 ? "AVX2" : "x86-64";
#else
  return "not x86-64";
#endif
}

bool Works(const v1::ProbedDevice& gpu) { return gpu.unusable().empty() && gpu.training_problem().empty(); }

[[noreturn]] void FailWithoutGpus(const v1::Probe& probe) {
  if (std::ranges::any_of(probe.devices(), Works)) {
    throw InputError(
        "Another `ttq worker` or `ttq run` on this host has every GPU. To divide them, give each its own "
        "CUDA_VISIBLE_DEVICES. To run several trials on a GPU, raise the first one's --slots.");
  }
  if (probe.devices().empty()) {
    throw InputError("There is no GPU that ttq can use. It needs Turing or newer, and driver 580 or later.");
  }
  throw InputError(
      "There is no GPU that ttq can use. `ttq doctor` says what is wrong with each, and --device cpu trains without.");
}

// At most `count`, unless that is 0.
std::vector<v1::ProbedDevice> ChooseGpus(const v1::Probe& probe, int count, const ClaimGpu& claim) {
  std::vector<v1::ProbedDevice> gpus;
  for (const v1::ProbedDevice& gpu : probe.devices()) {
    if (!Works(gpu) || (count > 0 && std::ssize(gpus) == count)) continue;
    if (!gpus.empty() && gpu.model() != gpus[0].model()) {
      log::Warning("GPU {} is a {}, unlike the first. Give it a worker of its own with CUDA_VISIBLE_DEVICES",
                   gpu.index(), gpu.model());
    } else if (claim && !claim(gpu)) {
      log::Warning("GPU {} is left out, since another `ttq worker` or `ttq run` on this host has it", gpu.index());
    } else {
      gpus.push_back(gpu);
    }
  }
  if (gpus.empty()) FailWithoutGpus(probe);
  return gpus;
}

}  // namespace

Slots ChooseSlots(const v1::Probe& probe, int count, int cores, const ClaimGpu& claim) {
  // The small networks that suit a CPU gain little from more.
  constexpr int kCoresPerSlot = 8;
  Slots slots{.count = count > 0 ? count : std::max(1, cores / kCoresPerSlot), .hardware = InstructionSet()};
  std::vector<v1::ProbedDevice> devices(probe.devices().begin(), probe.devices().end());
  if (probe.device() == v1::DEVICE_CUDA) {
    devices = ChooseGpus(probe, count, claim);
    slots.device = v1::DEVICE_CUDA;
    slots.hardware = devices[0].model();
    if (count == 0) slots.count = static_cast<int>(devices.size());
    for (int slot = 0; slot < slots.count; ++slot) {
      const v1::ProbedDevice& gpu = devices[slot % devices.size()];
      slots.gpus.push_back(gpu.index());
      v1::SlotGpu& identity = slots.identities.emplace_back();
      identity.set_uuid(gpu.uuid());
      identity.set_is_slice(gpu.is_slice());
    }
  }
  slots.threads_each = std::max(1, cores / slots.count);
  slots.plain_kernels = !std::ranges::all_of(devices, &std::string::empty, &v1::ProbedDevice::kernel_problem);
  if (slots.plain_kernels) slots.hardware += " without ttq's kernels";
  return slots;
}

int LargestGang(const Slots& slots) {
  if (slots.device != v1::DEVICE_CUDA) return slots.count;
  return slots.identities[0].is_slice() ? 1 : static_cast<int>(std::set(slots.gpus.begin(), slots.gpus.end()).size());
}

}  // namespace ttq
