#include <sys/prctl.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "base/log.h"
#include "base/text.h"
#include "worker/exit.h"
#include "worker/trainer/device.h"
#include "worker/trainer/learner.h"
#include "worker/trainer/trial.h"

namespace ttq {
namespace {

v1::Exit Train(WorkerLink& link) {
  try {
    if (RunTrial(link)) return MakeExit(v1::OUTCOME_SUCCEEDED, "");
    return link.AskedToSuspend() ? SuspendedExit() : MakeExit(v1::OUTCOME_STOPPED, "Another rank was asked to leave.");
  } catch (const InputError& error) {
    return MakeExit(v1::OUTCOME_BAD_INPUT, error.what());
  } catch (const DivergedError& error) {
    return MakeExit(v1::OUTCOME_DIVERGED, error.what());
  } catch (const PeerError& error) {
    return MakeExit(v1::OUTCOME_PEER_FAILED, error.what());
  } catch (const std::exception& error) {
    // LibTorch's messages go on with a stack trace, which belongs in the log.
    fmt::print(stderr, "{}\n", error.what());
    return MakeExit(v1::OUTCOME_CRASHED, Split(error.what(), '\n').front());
  }
}

[[noreturn]] void ServeWorker() {
  // The link notices a dead worker too, but not while this process is stopped.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  WorkerLink link{Descriptor(kTrainerSocketFd)};
  link.Exit(Train(link));
}

}  // namespace
}  // namespace ttq

int main(int argc, const char* const* argv) {
  try {
    ttq::log::ToParent();
    if (argc != 2 || std::string_view(argv[1]) != "--list-gpus") ttq::ServeWorker();
    for (const int index : ttq::UsableGpus()) fmt::print("gpu {} {}\n", index, ttq::GpuModel(index));
    fmt::print("end\n");
    return 0;
  } catch (const std::exception& error) {
    std::fputs(error.what(), stderr);
    std::fputs("\n", stderr);
    return 1;
  }
}
