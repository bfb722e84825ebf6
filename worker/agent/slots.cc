#include "worker/agent/slots.h"

#include <algorithm>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "worker/agent/child_process.h"

namespace ttq {

namespace {

const char* InstructionSet() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512bf16")) return "AVX-512 with bf16";
  if (__builtin_cpu_supports("avx512f")) return "AVX-512";
  return __builtin_cpu_supports("avx2") ? "AVX2" : "x86-64";
#else
  return "not x86-64";
#endif
}

}  // namespace

fs::path FindTrainer() {
  fs::path trainer = fs::read_symlink("/proc/self/exe").parent_path() / "ttq-trainer";
  if (!fs::exists(trainer)) throw Error("{} is missing. A worker needs it beside ttq.", trainer.string());
  return trainer;
}

std::vector<Gpu> ProbeTrainer(const fs::path& trainer) {
  constexpr std::string_view kGpu = "gpu ";
  std::vector<Gpu> gpus;
  bool answered = false;
  ChildProcess probe(trainer, {"--list-gpus"});
  probe.ReadLines([&](std::string_view line) {
    if (line.starts_with(kGpu)) {
      const std::string rest(line.substr(kGpu.size()));
      gpus.push_back({.index = std::stoi(rest), .model = ValidUtf8(rest.substr(rest.find(' ') + 1))});
    } else if (line == "end") {
      answered = true;
    } else {
      log::Warning("The trainer says: {}", line);
    }
  });
  if (!answered) throw Error("{} does not work on this machine: it {}.", trainer.string(), probe.Wait());
  return gpus;
}

// /dev/dxg is the driver under WSL.
bool HasGpuDriver() { return fs::exists("/dev/nvidiactl") || fs::exists("/dev/dxg"); }

Slots ChooseSlots(v1::Device device, int count, const std::vector<Gpu>& found, int cores) {
  // The small networks that suit a CPU gain little from more.
  constexpr int kCoresPerSlot = 8;
  std::vector<int> gpus;
  for (const auto& [index, model] : found) {
    if (model == found[0].model) {
      gpus.push_back(index);
    } else if (device != v1::DEVICE_CPU) {
      log::Warning("GPU {} is a {}, unlike the first. Give it a worker of its own with CUDA_VISIBLE_DEVICES", index,
                   model);
    }
  }
  const auto gpu_count = static_cast<int>(gpus.size());
  if (device == v1::DEVICE_UNSPECIFIED) device = gpus.empty() ? v1::DEVICE_CPU : v1::DEVICE_CUDA;
  const bool on_gpus = device == v1::DEVICE_CUDA;
  if (count == 0) count = std::max(1, on_gpus ? gpu_count : cores / kCoresPerSlot);
  if (on_gpus && gpus.empty()) {
    throw InputError("There is no GPU that ttq can use. It needs Turing or newer, and driver 580 or later.");
  }
  if (on_gpus && count > gpu_count) {
    throw InputError(
        "This needs {} GPUs, but there are only {}. Lower resources.ranks or --slots, or pass --device cpu.", count,
        gpu_count);
  }
  return {.device = device,
          .count = count,
          .threads_each = std::max(1, cores / count),
          .gpus = on_gpus ? gpus : std::vector<int>(),
          .hardware = on_gpus ? found[0].model : InstructionSet()};
}

}  // namespace ttq
