#include "worker/trainer/probe.h"

#include <ATen/ops/zeros.h>
#include <c10/core/DeviceGuard.h>

#include <condition_variable>
#include <deque>
#include <thread>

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

// More than the checks need. LibTorch keeps it for them.
void ReserveMemory(c10::Device device) { at::zeros({int64_t{4} << 20}, device)[0].item(); }

void CheckKernels(c10::Device device) {
  CheckFusedTtq(device);
  CheckOptimizers(device);
  if (const kernels::InstructionSet* set = kernels::BestInstructionSet(); set != nullptr && device.is_cpu()) {
    CheckLayers(*set);
  }
}

struct Gang {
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
  resources.set_fixed_order(true);
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    gang.meetings.emplace_back([&gang](const std::string& key, const std::string& value) {
      for (Rendezvous& meeting : gang.meetings) meeting.Receive(key, value);
    });
  }
  for (int rank = 0; rank < resources.ranks(); ++rank) {
    std::thread([&gang, resources, rank, device = Open(kind, indices[rank])] {
      const std::string problem = ProblemOf([&] {
        const c10::DeviceGuard on_device(device);
        CheckAllReduce(gang.meetings[rank].Connect(rank, resources, device, "127.0.0.1"));
      });
      const std::scoped_lock lock(gang.mutex);
      gang.problems.push_back(problem);
      gang.has_news.notify_one();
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
  const bool on_gpus = kind == v1::DEVICE_CUDA;
  const kernels::InstructionSet* set = kernels::BestInstructionSet();
  const char* set_name = set == nullptr ? "no AVX2" : set->name;
  v1::Probe probe;
  probe.set_device(kind);
  std::vector<int> usable;
  for (const int index : on_gpus ? UsableGpus() : std::vector{0}) {
    v1::ProbedDevice& device = *probe.add_devices();
    device.set_index(index);
    device.set_model(on_gpus ? ValidUtf8(GpuModel(index)) : set_name);
    if (on_gpus) device.set_unusable(ProblemOf([&] { ReserveMemory(Open(kind, index)); }));
    if (device.unusable().empty()) usable.insert(usable.end(), on_gpus ? 1 : 2, index);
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
