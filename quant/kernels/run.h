#pragma once

#include <c10/cuda/CUDAException.h>
#include <c10/cuda/CUDAGuard.h>
#include <c10/cuda/CUDAStream.h>

#include "quant/kernels/launch.h"

namespace ttq::ops {

// On a GPU it goes to the current stream, and the host does not wait.
template <typename Op>
void Run(c10::Device device, const Op op, int64_t items) {
  if (device.is_cuda()) {
    const c10::cuda::CUDAGuard on_device(device);
    C10_CUDA_CHECK(Launch(op, items, c10::cuda::getCurrentCUDAStream()));
  } else {
    for (int64_t item = 0; item < items; ++item) op(item);
  }
}

}  // namespace ttq::ops
