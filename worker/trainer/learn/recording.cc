#include "worker/trainer/learn/recording.h"

#include <ATen/cuda/CUDAGraph.h>
#include <c10/core/StreamGuard.h>

#include <algorithm>
#include <cstring>

#include "base/text.h"
#include "worker/trainer/device.h"

namespace ttq {
namespace {

// On the host, since the GPU may have no room.
std::vector<at::Tensor> SetAside(const std::vector<at::Tensor>& state) {
  std::vector<at::Tensor> copies;
  copies.reserve(state.size());
  for (const at::Tensor& tensor : state) copies.push_back(tensor.cpu());
  return copies;
}

void Restore(const std::vector<at::Tensor>& state, const std::vector<at::Tensor>& copies) {
  for (size_t i = 0; i < state.size(); ++i) state[i].copy_(copies[i]);
}

bool HasBitsOf(const at::Tensor& tensor, const at::Tensor& copy) {
  return std::memcmp(tensor.cpu().const_data_ptr(), copy.const_data_ptr(), copy.nbytes()) == 0;
}

// A graph keeps its memory to itself, so evaluation must fit beside it. Frees what the plain run has left cached.
bool MakeRoom(c10::Device device) {
  const GpuMemory beside = MemoryOf(device);
  c10::cuda::CUDACachingAllocator::emptyCache();
  const int64_t needed = MemoryOf(device).free - beside.free;
  return beside.free >= std::max(needed / 2, beside.ForEvaluation());
}

}  // namespace

Recording::Recording(const Work& work, const Collective& ranks, const Recording* other)
    : stream_(other != nullptr ? other->stream_ : c10::cuda::getStreamFromPool().unwrap()),
      shares_stream_(other != nullptr) {
  const std::vector<at::Tensor> before = SetAside(work.state);
  c10::cuda::CUDACachingAllocator::emptyCache();
  {
    const c10::StreamGuard aside(stream_);
    work.run();
  }
  Await(CurrentStream(ranks.device()), stream_);
  // First, because the ranks notice a failed peer while they wait for each other.
  ranks.Gather(0);
  const std::vector<at::Tensor> expected = SetAside(work.state);
  if (!Agree(ranks, MakeRoom(ranks.device()) ? "" : "the GPU has too little memory to spare")) return;
  if (!Agree(ranks, Capture(work.run_for_capture, other))) return;
  Restore(work.state, before);
  Replay();
  ranks.Gather(0);
  const bool is_same = std::ranges::equal(work.state, expected, HasBitsOf);
  if (!Agree(ranks, is_same ? "" : "a replay gave other numbers than plain launches")) Restore(work.state, expected);
}

std::string Recording::Capture(const std::function<void()>& run, const Recording* other) {
  std::string problem;
  const auto attempt = [&problem](const std::function<void()>& action) {
    try {
      action();
    } catch (const std::exception& error) {
      if (problem.empty()) problem = fmt::format("the capture failed ({})", Split(error.what(), '\n').front());
      // Or the next launch would report it as its own.
      std::ignore = cudaGetLastError();
    }
  };
  const c10::StreamGuard aside(stream_);
  graph_ = std::make_shared<at::cuda::CUDAGraph>();
  attempt([&] {
    // The loader's threads and NCCL's watchdog go on calling CUDA, which the global mode forbids.
    graph_->capture_begin(other != nullptr ? other->graph_->pool() : c10::MempoolId_t{0, 0},
                          cudaStreamCaptureModeThreadLocal);
    // A capture must be ended even if it has failed.
    attempt(run);
    graph_->capture_end();
  });
  return problem;
}

bool Recording::Agree(const Collective& ranks, std::string problem) {
  const std::vector<int64_t> failed = ranks.Gather(problem.empty() ? 0 : 1);
  const auto first = std::ranges::find(failed, 1);
  if (first == failed.end()) return true;
  problem_ = problem.empty() ? fmt::format("rank {} cannot use one", first - failed.begin()) : std::move(problem);
  // Ending a graph may free the workspace that cuBLAS has for its stream, which the other graph still uses.
  if (!shares_stream_) graph_.reset();
  return false;
}

void Recording::Replay() const { graph_->replay(); }

}  // namespace ttq
