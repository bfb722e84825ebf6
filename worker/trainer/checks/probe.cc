#include "worker/trainer/checks/probe.h"

#include <ATen/ops/zeros.h>
#include <c10/core/DeviceGuard.h>
#include <c10/cuda/CUDAException.h>
#include <cuda_runtime_api.h>

#include <condition_variable>
#include <deque>
#include <thread>

#include "base/text.h"
#include "worker/trainer/checks/self_check.h"
#include "worker/trainer/checks/training_check.h"
#include "worker/trainer/device.h"
#include "worker/trainer/ranks/rendezvous.h"

namespace ttq {
namespace {

constexpr int kAllReduceSeconds = 20;

std::string ProblemOf(const std::function<void()>& check) {
  try {
    check();
    return "";
  } catch (const std::exception& error) {
    return ValidUtf8(Split(error.what(), '\n').front());
  }
}

c10::Device Open(v1::Device kind, int index) {
  v1::Job job;
  job.set_device(kind);
  job.set_device_index(index);
  job.set_threads(1);
  return OpenDevice(job);
}

// More than the checks need. LibTorch keeps it for them.
void ReserveMemory(c10::Device device) { at::zeros({int64_t{4} << 20}, device)[0].item(); }

void CheckKernels(c10::Device device) {
  CheckFusedTtq(device);
  CheckOptimizers(device);
  if (const kernels::InstructionSet* set = kernels::BestInstructionSet(); set != nullptr && device.is_cpu()) {
    CheckLayers(*set);
  }
}

void Identify(v1::ProbedDevice& gpu) {
  cudaDeviceProp properties{};
  C10_CUDA_CHECK(cudaGetDeviceProperties(&properties, gpu.index()));
  // As in "NVIDIA A100-SXM4-40GB MIG 1g.5gb".
  gpu.set_is_slice(gpu.model().find(" MIG ") != std::string::npos);
  // As nvidia-smi writes it.
  std::string uuid = gpu.is_slice() ? "MIG" : "GPU";
  for (int i = 0; i < 16; ++i) {
    const bool starts_group = i == 0 || i == 4 || i == 6 || i == 8 || i == 10;
    uuid += fmt::format("{}{:02x}", starts_group ? "-" : "", static_cast<unsigned char>(properties.uuid.bytes[i]));
  }
  gpu.set_uuid(uuid);
}

// Lists the GPUs, and has each take a training step. Returns those that a gang could use.
std::vector<int> ProbeGpus(v1::Probe& probe, const std::function<void(const v1::Probe&)>& report) {
  for (const int index : UsableGpus()) {
    v1::ProbedDevice& gpu = *probe.add_devices();
    gpu.set_index(index);
    gpu.set_model(ValidUtf8(GpuModel(index)));
    Identify(gpu);
    gpu.set_unusable(ProblemOf([&] { ReserveMemory(Open(v1::DEVICE_CUDA, index)); }));
  }
  std::vector<int> for_gangs;
  for (v1::ProbedDevice& gpu : *probe.mutable_devices()) {
    if (!gpu.unusable().empty()) continue;
    report(probe);
    gpu.set_training_problem(ProblemOf([&] { CheckTrainingStep(Open(v1::DEVICE_CUDA, gpu.index())); }));
    if (gpu.training_problem().empty() && !gpu.is_slice()) for_gangs.push_back(gpu.index());
  }
  return for_gangs;
}

struct Gang {
  void Report(const std::string& problem) {
    const std::scoped_lock lock(mutex);
    problems.push_back(problem);
    has_news.notify_one();
  }

  std::deque<Rendezvous> meetings;
  std::mutex mutex;
  std::condition_variable has_news;
  std::vector<std::string> problems;
};

// Each rank is a thread, with real connections between them. Returns at the first problem, since the others may then
// wait without end. For that reason too, the gang is never torn down.
std::string ProblemOfGang(v1::Device kind, const std::vector<int>& indices) {
  Gang& gang = *new Gang;
  v1::ResourcesSpec resources;
  resources.set_ranks(static_cast<int>(indices.size()));
  resources.set_hang_timeout(kAllReduceSeconds);
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    gang.meetings.emplace_back(
        [&gang](const std::string& key, const std::string& value) {
          for (Rendezvous& meeting : gang.meetings) meeting.Receive(key, value);
        },
        [&gang](const std::string& why) { gang.Report(why); });
  }
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    std::thread([&gang, resources, rank, device = Open(kind, indices[rank])] {
      gang.Report(ProblemOf([&] {
        const c10::DeviceGuard on_device(device);
        CheckAllReduce(gang.meetings[rank].Connect(rank, resources, device, "127.0.0.1"));
      }));
    }).detach();
  }
  std::unique_lock lock(gang.mutex);
  for (size_t heard = 0; heard < indices.size(); ++heard) {
    gang.has_news.wait(lock, [&] { return gang.problems.size() > heard; });
    if (!gang.problems[heard].empty()) return gang.problems[heard];
  }
  return "";
}

}  // namespace

void Probe(v1::Device kind, const std::function<void(const v1::Probe&)>& report) {
  v1::Probe probe;
  probe.set_device(kind);
  std::vector<int> usable = {0, 0};
  if (kind == v1::DEVICE_CUDA) {
    usable = ProbeGpus(probe, report);
  } else {
    const kernels::InstructionSet* set = kernels::BestInstructionSet();
    probe.add_devices()->set_model(set == nullptr ? "no AVX2" : set->name);
  }
  probe.set_all_reduce_ranks(static_cast<int>(usable.size()));
  for (v1::ProbedDevice& device : *probe.mutable_devices()) {
    report(probe);
    if (!device.unusable().empty()) continue;
    device.set_kernel_problem(ProblemOf([&] { CheckKernels(Open(kind, device.index())); }));
  }
  if (usable.size() > 1) {
    report(probe);
    probe.set_all_reduce_problem(ProblemOfGang(kind, usable));
  }
  report(probe);
}

}  // namespace ttq
