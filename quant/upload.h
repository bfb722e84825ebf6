#pragma once

#include <ATen/ops/empty.h>

#include <cstring>

namespace ttq {

// Brings a tensor from the CPU to the device, through pinned memory, so that the host need not wait for a GPU's stream.
// On the CPU it is the same tensor.
inline at::Tensor Upload(const at::Tensor& tensor, c10::Device device) {
  if (device.is_cpu()) return tensor;
  // pin_memory() would start a team of threads for its copy.
  const at::Tensor pinned = at::empty(tensor.sizes(), tensor.options().pinned_memory(true));
  std::memcpy(pinned.data_ptr(), tensor.contiguous().const_data_ptr(), tensor.nbytes());
  return pinned.to(device, tensor.scalar_type(), /*non_blocking=*/true);
}

}  // namespace ttq
