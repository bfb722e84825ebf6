#include <fmt/core.h>

#include "base/ids.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "cli/output/log_text.h"
#include "cli/output/results_view.h"
#include "cli/output/table.h"
#include "spec/value.h"

namespace ttq {
namespace {

constexpr int64_t kLogLinesShown = 8;

struct ShowFlags {
  std::string id;
  ClientFlags client;
};

void PrintSettings(const v1::Spec& spec) {
  fmt::print("\nSettings:\n");
  for (const Key& key : Key::All()) {
    const Value value = key.Get(spec);
    if (!value.has_null_value() && !key.options().internal()) {
      fmt::print("  {}: {}\n", key.name(), Printable(ValueText(value)));
    }
  }
  for (const v1::SweepAxis& axis : spec.sweep()) {
    const v1::Interval& range = axis.range();
    fmt::print("  sweep.{}: {}\n", axis.key(),
               axis.has_range() ? fmt::format("from {} to {}{}", range.min(), range.max(), range.log() ? ", log" : "")
                                : Count(axis.values_size(), "value"));
  }
}

void ShowExperiment(Client& client, const ShowFlags& flags) {
  const v1::GetExperimentResponse found = client.Experiment(flags.id, /*with_spec=*/true);
  const v1::Experiment& experiment = found.experiment();
  const Results results = client.Results(flags.id);
  if (flags.client.json) {
    Json json = ToJson(experiment);
    json["spec"] = ToJson(found.spec());
    json["results"] = ToJson(results);
    PrintJson(json);
    return;
  }
  PrintFact("Experiment", experiment.id());
  PrintFact("State", fmt::format("{} ({})", StateText(experiment.state()), CountsText(experiment.trials())));
  PrintFact("Submitted", TimeText(experiment.submitted_unix_millis()));
  PrintSettings(found.spec());
  fmt::print("\n");
  PrintResults(results, false);
}

void ShowTrial(Client& client, const ShowFlags& flags) {
  const v1::GetTrialResponse trial = client.Trial(flags.id);
  const std::vector<v1::LogLine> log = client.Logs(flags.id, kLogLinesShown);
  if (flags.client.json) {
    Json json = ToJson(trial.result());
    json["ranks"] = ToJson(trial)["ranks"];
    json["spec"] = ToJson(trial.spec());
    json["log"] = ToJson(log);
    PrintJson(json);
    return;
  }
  PrintResults({trial.result()}, false);
  if (!trial.ranks().empty() || trial.has_model()) fmt::print("\n");
  for (const v1::RankInfo& rank : trial.ranks()) {
    PrintFact(fmt::format("Rank {}", rank.rank()),
              fmt::format("{}, slot {}, {}", rank.worker(), rank.slot(),
                          rank.has_pid() ? fmt::format("pid {}", rank.pid()) : "starting"));
  }
  if (trial.has_model()) {
    PrintFact("Model",
              fmt::format("from step {}, weights_sha256 {}", trial.model_step(), trial.result().weights_sha256()));
  }
  PrintSettings(trial.spec());

  if (!log.empty()) fmt::print("\nThe end of the log:\n");
  for (const v1::LogLine& line : log) fmt::print("  {}\n", LogText(line));
}

int Run(const ShowFlags& flags) {
  Client client(OpenCoordinator(flags.client));
  if (Id::Parse(flags.id).value_or(Id()).IsTrial()) {
    ShowTrial(client, flags);
  } else {
    ShowExperiment(client, flags);
  }
  return 0;
}

}  // namespace

Command ShowCommand() {
  const auto flags = std::make_shared<ShowFlags>();
  return {
      .name = "show",
      .about = "Describe an experiment or a trial",
      .example = "show e1-t2",
      .arguments = {IdArgument(flags->id)},
      .flags = WithClientFlags(flags->client),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
