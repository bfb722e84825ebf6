#include "worker/trainer/probe.h"

#include <c10/core/DeviceGuard.h>

#include <deque>
#include <future>

#include "base/text.h"
#include "worker/trainer/device.h"
#include "worker/trainer/rendezvous.h"
#include "worker/trainer/self_check.h"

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

void CheckKernels(c10::Device device) {
  CheckFusedTtq(device);
  CheckOptimizers(device);
  if (const kernels::InstructionSet* set = kernels::BestInstructionSet(); set != nullptr && device.is_cpu()) {
    CheckLayers(*set);
  }
}

// Each rank is a thread, with real connections between them.
void CheckGang(v1::Device kind, const std::vector<int>& indices) {
  // Never destroyed, since tearing down a process group can wait for ranks that have failed.
  auto& meetings = *new std::deque<Rendezvous>;
  v1::ResourcesSpec resources;
  resources.set_ranks(static_cast<int>(indices.size()));
  resources.set_hang_timeout(kAllReduceSeconds);
  resources.set_fixed_order(true);
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    meetings.emplace_back([&meetings](const std::string& key, const std::string& value) {
      for (Rendezvous& meeting : meetings) meeting.Receive(key, value);
    });
  }
  std::vector<std::future<void>> ranks;
  ranks.reserve(indices.size());
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    ranks.push_back(std::async(std::launch::async, [&, rank, device = Open(kind, indices[rank])] {
      const c10::DeviceGuard on_device(device);
      CheckAllReduce(meetings[rank].Connect(rank, resources, device, "127.0.0.1"));
    }));
  }
  for (std::future<void>& rank : ranks) rank.get();
}

}  // namespace

void Probe(v1::Device kind, const std::function<void(const v1::Probe&)>& report) {
  const bool on_gpus = kind == v1::DEVICE_CUDA;
  const kernels::InstructionSet* set = kernels::BestInstructionSet();
  const char* set_name = set == nullptr ? "no AVX2" : set->name;
  const std::vector<int> indices = on_gpus ? UsableGpus() : std::vector{0};
  v1::Probe probe;
  probe.set_device(kind);
  for (const int index : indices) {
    v1::ProbedDevice& device = *probe.add_devices();
    device.set_index(index);
    device.set_model(on_gpus ? ValidUtf8(GpuModel(index)) : set_name);
  }
  for (v1::ProbedDevice& device : *probe.mutable_devices()) {
    report(probe);
    device.set_kernel_problem(ProblemOf([&] { CheckKernels(Open(kind, device.index())); }));
  }
  probe.set_all_reduce_ranks(on_gpus ? probe.devices_size() : 2);
  if (probe.all_reduce_ranks() > 1) {
    report(probe);
    probe.set_all_reduce_problem(ProblemOf([&] { CheckGang(kind, on_gpus ? indices : std::vector{0, 0}); }));
  }
  report(probe);
}

}  // namespace ttq
