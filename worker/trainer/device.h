#pragma once

#include <c10/core/Stream.h>

#include <optional>
#include <vector>

#include "ttq/v1/trainer.pb.h"

namespace ttq {

// The indices of the GPUs that this process can see and this build has code for. Empty without a driver.
std::vector<int> UsableGpus();

// Such as "NVIDIA A100-SXM4-80GB".
std::string GpuModel(int index);

// Sets this process up to train on the job's slot, with repeatable results. Call once, before any tensor is made.
c10::Device OpenDevice(const v1::Job& job);

// A stream beside the training's own, if the device has streams.
std::optional<c10::Stream> SideStream(c10::Device device);
// This thread's, on a GPU.
c10::Stream CurrentStream(c10::Device device);

// In hardware.
bool HasBfloat16(c10::Device device);

}  // namespace ttq
