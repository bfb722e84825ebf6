#include <thread>

#include "base/clock.h"
#include "base/error.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"
#include "cli/output/results_view.h"

namespace ttq {
namespace {

struct PauseFlags {
  std::string id;
  ClientFlags client;
};

// Returns the trial once its ranks have ended, or it is paused no more.
v1::GetTrialResponse AwaitRanks(Client& client, const std::string& id) {
  constexpr double kSilentSeconds = 3;
  bool has_said = false;
  for (const Stopwatch waited;; std::this_thread::sleep_for(kPollTime / 5)) {
    v1::GetTrialResponse trial;
    Reconnecting([&] { trial = client.Trial(id); });
    if (trial.ranks().empty() || trial.result().state() != v1::STATE_PAUSED) return trial;
    if (waited.Seconds() > kSilentSeconds && !std::exchange(has_said, true)) {
      fmt::print(stderr, "Waiting for the checkpoint of {}.\n", id);
    }
  }
}

int Run(const PauseFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  const Results before = client.Results(flags.id);
  const int64_t paused = client.Pause(flags.id);
  Results unsaved;
  for (const v1::Result& result : before) {
    if (result.state() != v1::STATE_RUNNING) continue;
    const v1::GetTrialResponse trial = AwaitRanks(client, result.trial());
    if (trial.result().state() == v1::STATE_PAUSED && trial.result().step() > trial.model_step()) {
      unsaved.push_back(trial.result());
    }
  }
  if (!unsaved.empty()) throw Error("Not every checkpoint was stored. {}", Join(MessageLines(unsaved), " "));
  PrintChange(paused, "paused", flags.client.json);
  return 0;
}

}  // namespace

Command PauseCommand() {
  const auto flags = std::make_shared<PauseFlags>();
  return {
      .name = "pause",
      .about = "Make checkpoints, free the slots, and hold the trials",
      .example = "pause e1",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
