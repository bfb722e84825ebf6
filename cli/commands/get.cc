#include "base/error.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/results_view.h"

namespace ttq {
namespace {

struct GetFlags {
  std::string trial;
  ClientFlags client;
  std::string output;
  bool best = false;
};

// A running trial may replace its model between the question and the download.
v1::GetTrialResponse DownloadLatest(Client& client, const std::string& id, bool best, const fs::path& path) {
  for (int tries_left = 3;; --tries_left) {
    v1::GetTrialResponse trial = client.Trial(id);
    if (!trial.has_model()) {
      throw Error("{} ({}) has no model, since it has not reached a checkpoint.", id,
                  StateText(trial.result().state()));
    }
    if (best) {
      if (!trial.has_best_model()) throw Error("{} has not been evaluated yet, so it has no best model.", id);
      *trial.mutable_model() = trial.best_model();
      trial.set_model_step(trial.best_model_step());
    }
    try {
      client.Download(trial.model(), path);
      return trial;
    } catch (const InputError& error) {
      if (tries_left > 0) continue;
      const char* remedy = IsOver(trial.result().state()) && !best ? "`ttq resume {}` makes it again."
                                                                   : "Take another model of {}, or restore a backup.";
      throw Error("The model of {} is damaged or missing. {} {}", id, fmt::format(fmt::runtime(remedy), id),
                  error.what());
    }
  }
}

int Run(const GetFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  fs::path path = flags.output;
  if (path.empty() || fs::is_directory(path)) path /= client.Trial(flags.trial).result().trial() + ".ttq";
  const v1::GetTrialResponse trial = DownloadLatest(client, flags.trial, flags.best, path);
  const v1::Result& result = trial.result();
  if (flags.client.json) {
    PrintJson({{"trial", result.trial()},
               {"path", path.string()},
               {"step", trial.model_step()},
               {"model_bytes", trial.model().size()}});
  } else {
    const std::string caveat =
        result.state() == v1::STATE_SUCCEEDED ? "" : fmt::format(" (the trial is {})", StateText(result.state()));
    fmt::print("Wrote {}: {} bytes, from step {} of {}{}.\n", Printable(path.string()), trial.model().size(),
               trial.model_step(), result.total_steps(), caveat);
  }
  return 0;
}

}  // namespace

Command GetCommand() {
  const auto flags = std::make_shared<GetFlags>();
  return {
      .name = "get",
      .about = "Download a trial's latest model",
      .example = "get e1-t2 -o model.ttq",
      .arguments = {TrialArgument(flags->trial)},
      .flags = WithClientFlags(
          flags->client,
          {
              {.names = "-o,--output",
               .into = &flags->output,
               .about = "Where to write it (default: TRIAL.ttq)",
               .value_name = "FILE"},
              {.names = "--best",
               .into = &flags->best,
               .about = "Take that of the evaluation with the lowest validation error, else test error"},
          }),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
