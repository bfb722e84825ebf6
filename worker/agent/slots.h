#pragma once

#include <vector>

#include "base/file.h"
#include "ttq/v1/experiment.pb.h"

namespace ttq {

struct Gpu {
  int index;
  std::string model;
};

// What a worker offers: a slot is one GPU, or a share of the cores.
struct Slots {
  v1::Device device = v1::DEVICE_CPU;
  int count = 1;
  int threads_each = 1;
  // With CUDA, the index of each slot's GPU.
  std::vector<int> gpus;
  // What decides how the slots round: the GPUs' model, or the processor's instruction set.
  std::string hardware;
};

// The ttq-trainer beside this program. Throws if it is missing.
fs::path FindTrainer();

// Starts the trainer and asks for the GPUs that it can use. Throws if it does not start.
std::vector<Gpu> ProbeTrainer(const fs::path& trainer);

// If not, there is no need to spend the time that ProbeTrainer takes.
bool HasGpuDriver();

// An unspecified device means GPUs if there are any. A count of 0 means every GPU of the first one's model, or a slot
// for each 8 cores. Throws InputError if there are too few GPUs.
Slots ChooseSlots(v1::Device device, int count, const std::vector<Gpu>& found, int cores);

}  // namespace ttq
