#include "worker/trainer/learn/late.h"

#include <ATen/ops/empty.h>
#include <c10/cuda/CUDAException.h>
#include <c10/cuda/CUDAGraphsC10Utils.h>

#include "worker/trainer/device.h"

namespace ttq {

LateCopy::LateCopy(const at::Tensor& tensor)
    : copy_(at::empty(tensor.sizes(), tensor.options().device(at::kCPU).pinned_memory(tensor.is_cuda()))) {
  copy_.copy_(tensor, /*non_blocking=*/true);
  if (tensor.is_cuda()) arrived_.record(CurrentStream(tensor.device()));
}

const at::Tensor& LateCopy::Get() const {
  if (arrived_.was_marked_for_recording() && !arrived_.query()) arrived_.synchronize();
  return copy_;
}

void StreamStopwatch::Mark(c10::Event& event) const {
  const c10::cuda::CUDAStream stream(CurrentStream(device_));
  if (c10::cuda::isStreamCapturingMayInitCtx(stream)) {
    // Without the flag, a captured event only orders the graph's nodes, and takes no time stamp.
    C10_CUDA_CHECK(
        cudaEventRecordWithFlags(static_cast<cudaEvent_t>(event.eventId()), stream, cudaEventRecordExternal));
  } else {
    event.record(stream);
  }
}

double StreamStopwatch::Seconds() const {
  if (!stop_.query()) stop_.synchronize();
  return start_.elapsedTime(stop_) / 1000;
}

}  // namespace ttq
