#pragma once

#include <c10/core/Device.h>

namespace ttq {

// Takes a small network's gradients on the GPU, which needs cuDNN and cuBLAS, and compares them with the CPU's. It does
// so in fp32, and in bf16 if the GPU has that. Throws what LibTorch throws, or Error if they differ.
void CheckTrainingStep(c10::Device gpu);

}  // namespace ttq
