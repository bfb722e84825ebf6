#pragma once

#include <ATen/core/Tensor.h>

namespace ttq {

// Brings a tensor from the CPU to the device, through pinned memory, so that the host need not wait for a GPU's stream.
// On the CPU it is the same tensor.
inline at::Tensor Upload(const at::Tensor& tensor, c10::Device device) {
  return device.is_cpu() ? tensor : tensor.pin_memory().to(device, tensor.scalar_type(), /*non_blocking=*/true);
}

}  // namespace ttq
