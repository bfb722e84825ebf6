#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <string>
#include <thread>

#include "base/stop_flag.h"

struct ncclComm;

namespace ttq {

// NCCL's failures leave the training thread stuck, in NCCL's start or in a wait for the GPU, so another thread has to
// notice them. LibTorch's own watchdog does not do: it ignores the start and whatever a CUDA graph replays, and after
// an error it sleeps for a minute and then aborts the process.
class NcclWatch {
 public:
  // Calls `give_up` at most once, on a thread of its own: if Follow is not called within the limit, or NCCL fails
  // later.
  NcclWatch(std::chrono::seconds start_limit, std::function<void(const std::string& why)> give_up);
  ~NcclWatch() { stop_.Set(); }

  // NCCL has started. The communicator must outlive this object.
  void Follow(ncclComm* communicator) { communicator_ = communicator; }

 private:
  // Empty if it was stopped first.
  std::string AwaitProblem(std::chrono::seconds start_limit) const;

  std::atomic<ncclComm*> communicator_ = nullptr;
  StopFlag stop_;
  std::jthread thread_;
};

}  // namespace ttq
