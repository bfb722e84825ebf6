#include "worker/trainer/ranks/nccl_watch.h"

#include <fmt/core.h>
#include <nccl.h>

#include "base/text.h"

namespace ttq {
namespace {

constexpr std::chrono::milliseconds kPeriod(100);

}  // namespace

NcclWatch::NcclWatch(std::chrono::seconds start_limit, std::function<void(const std::string&)> give_up)
    : thread_([this, start_limit, give_up = std::move(give_up)] {
        if (const std::string problem = AwaitProblem(start_limit); !problem.empty()) give_up(problem);
      }) {}

// Counts periods rather than time, which passes also while this process is frozen.
std::string NcclWatch::AwaitProblem(std::chrono::seconds start_limit) const {
  for (std::chrono::milliseconds waited(0); communicator_ == nullptr; waited += kPeriod) {
    if (waited >= start_limit) {
      return fmt::format(
          "NCCL did not connect the ranks within {} s. Check that their hosts reach each other on all ports, and that "
          "NCCL_SOCKET_IFNAME and NCCL_IB_HCA are right. With NCCL_DEBUG=INFO, a worker's trials log what NCCL tries.",
          start_limit.count());
    }
    if (stop_.Sleep(kPeriod)) return "";
  }
  while (!stop_.Sleep(kPeriod)) {
    ncclResult_t state = ncclSuccess;
    ncclCommGetAsyncError(communicator_, &state);
    if (state == ncclSuccess || state == ncclInProgress) continue;
    const std::string detail = ValidUtf8(Trim(ncclGetLastError(communicator_)));
    return fmt::format("A peer or the link to it failed. NCCL says: {}.{}{}", ncclGetErrorString(state),
                       detail.empty() ? "" : " ", detail);
  }
  return "";
}

}  // namespace ttq
