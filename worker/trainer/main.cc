#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "base/log.h"
#include "base/text.h"
#include "worker/exit.h"
#include "worker/trainer/checks/probe.h"
#include "worker/trainer/learn/scoring.h"
#include "worker/trainer/trial.h"

namespace ttq {
namespace {

constexpr int kSecondsForACheck = 120;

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
  WorkerLink link{Descriptor(kTrainerSocketFd)};
  link.Exit(Train(link));
}

[[noreturn]] void ServeProbe(v1::Device kind) {
  MessageSocket socket{Descriptor(kTrainerSocketFd)};
  // A driver or NCCL can hang without limit.
  alarm(kSecondsForACheck);
  Probe(kind, [&](const v1::Probe& probe) {
    alarm(kSecondsForACheck);
    socket.Send(probe);
  });
  std::_Exit(0);
}

}  // namespace
}  // namespace ttq

int main(int argc, const char* const* argv) {
  try {
    ttq::log::ToParent();
    // The link notices a dead worker too, but not while this process is stopped.
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const std::string_view flag = argc == 2 ? argv[1] : "";
    if (flag == "--probe-cpu") ttq::ServeProbe(ttq::v1::DEVICE_CPU);
    if (flag == "--probe-gpus") ttq::ServeProbe(ttq::v1::DEVICE_CUDA);
    ttq::ServeWorker();
  } catch (const std::exception& error) {
    std::fputs(error.what(), stderr);
    std::fputs("\n", stderr);
    return 1;
  }
}
