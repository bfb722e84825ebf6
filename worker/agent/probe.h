#pragma once

#include "base/file.h"
#include "ttq/v1/trainer.pb.h"

namespace ttq {

// The ttq-trainer beside this program. Throws if it is missing.
fs::path FindTrainer();

// Has the trainer find and check the devices of one kind. A check that ends the process counts as failed, as do those
// after it. Throws if the trainer does not start.
v1::Probe ProbeTrainer(const fs::path& trainer, v1::Device kind);

// The GPUs, if they are asked for or if there are any and nothing is asked for. Else the CPU. Logs what is wrong.
v1::Probe ProbeForTraining(v1::Device asked);

// If not, there is no need to spend the time that a probe takes.
bool HasGpuDriver();

}  // namespace ttq
