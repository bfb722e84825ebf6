#pragma once

#include <vector>

#include "base/file.h"
#include "ttq/v1/trainer.pb.h"

namespace ttq {

// What a worker offers: a slot is one GPU, or a share of the cores.
struct Slots {
  v1::Device device = v1::DEVICE_CPU;
  int count = 1;
  int threads_each = 1;
  // With CUDA, the index of each slot's GPU.
  std::vector<int> gpus;
  // What decides how the slots round: the GPUs' model, or the processor's instruction set.
  std::string hardware;
  // Ours have failed their check.
  bool plain_kernels = false;
};

// On the probe's kind of device, or on the CPU if it is empty. A count of 0 means every GPU of the first one's model,
// or a slot for each 8 cores. Throws InputError if there are too few GPUs.
Slots ChooseSlots(const v1::Probe& probe, int count, int cores);

}  // namespace ttq
