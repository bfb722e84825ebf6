#pragma once

#include <cuda_runtime_api.h>

#include <cstdint>

namespace ttq::ops {

// Queues the op for so many items on the stream. Its pointers are to the current device's memory.
template <typename Op>
cudaError_t Launch(const Op& op, int64_t items, cudaStream_t stream);

}  // namespace ttq::ops
