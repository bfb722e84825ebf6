#include "worker/agent/slots.h"

#include <algorithm>

#include "base/cores.h"
#include "base/error.h"
#include "base/log.h"

namespace ttq {

namespace {

const char* InstructionSet() {
#ifdef __x86_64__
  if (HasMatrixUnits()) return "AVX-512 with AMX";
  if (__builtin_cpu_supports("avx512bf16")) return "AVX-512 with bf16";
  if (__builtin_cpu_supports("avx512f")) return "AVX-512";
  return __builtin_cpu_supports("avx2") ? "AVX2" : "x86-64";
#else
  return "not x86-64";
#endif
}

}  // namespace

Slots ChooseSlots(const v1::Probe& probe, int count, int cores) {
  // The small networks that suit a CPU gain little from more.
  constexpr int kCoresPerSlot = 8;
  const bool on_gpus = probe.device() == v1::DEVICE_CUDA;
  std::vector<int> gpus;
  bool plain_kernels = false;
  std::string model = InstructionSet();
  for (const v1::ProbedDevice& device : probe.devices()) {
    if (!device.unusable().empty() || (count > 0 && std::ssize(gpus) == count)) continue;
    if (!gpus.empty() && device.model() != model) {
      log::Warning("GPU {} is a {}, unlike the first. Give it a worker of its own with CUDA_VISIBLE_DEVICES",
                   device.index(), device.model());
      continue;
    }
    plain_kernels = plain_kernels || !device.kernel_problem().empty();
    if (!on_gpus) break;
    model = device.model();
    gpus.push_back(device.index());
  }
  const auto gpu_count = static_cast<int>(gpus.size());
  if (count == 0) count = std::max(1, on_gpus ? gpu_count : cores / kCoresPerSlot);
  if (on_gpus && gpus.empty()) {
    throw InputError("There is no GPU that ttq can use. It needs Turing or newer, and driver 580 or later.");
  }
  if (on_gpus && count > gpu_count) {
    throw InputError(
        "This needs {} GPUs, but there are only {}. Lower resources.ranks or --slots, or pass --device cpu.", count,
        gpu_count);
  }

  return {.device = on_gpus ? v1::DEVICE_CUDA : v1::DEVICE_CPU,
          .count = count,
          .threads_each = std::max(1, cores / count),
          .gpus = gpus,
          .hardware = plain_kernels ? model + " without ttq's kernels" : model,
          .plain_kernels = plain_kernels};
}

}  // namespace ttq
