#include "cli/submit.h"

#include "base/error.h"
#include "base/ids.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/json.h"
#include "cli/results_view.h"
#include "spec/reference.h"

namespace ttq {
namespace {

void PrintPlan(const SpecFile& file, bool json) {
  Json list = Json::array();
  Table table({">trial", "settings"});
  for (const PlannedTrial& trial : file.trials) {
    list.push_back({{"params", ToJson(trial.params)}, {"pretrain", trial.pretrain}, {"spec", ToJson(trial.spec)}});
    const std::string settings = (trial.pretrain ? "float baseline " : "") + ParamsText(trial.params);
    table.Add({std::to_string(list.size()), settings.empty() ? "none swept" : settings});
  }
  if (json) {
    PrintJson(list);
  } else {
    table.Print();
  }
}

// The key makes a repeat harmless, in case only the answer was lost.
void Patiently(const std::function<void(const std::string& request_key)>& call) {
  const std::string request_key = RandomToken();
  Retrying(std::chrono::seconds(3), [&] { call(request_key); });
}

}  // namespace

SpecFile LoadExperiment(const Arguments& arguments) {
  SpecFile file = LoadSpecFile(arguments.subject, arguments.overrides);
  for (const std::string& warning : file.warnings) fmt::print(stderr, "ttq: warning: {}\n", Printable(warning));
  return file;
}

int SubmitCommand(const Arguments& arguments) {
  const SpecFile file = LoadExperiment(arguments);
  if (arguments.dry_run) {
    PrintPlan(file, arguments.json);
    return 0;
  }
  Client client(OpenCoordinator(arguments));
  v1::Experiment experiment;
  Patiently([&](const std::string& key) { experiment = client.Submit(file, key).experiment(); });
  if (arguments.json) {
    PrintJson(ToJson(experiment));
  } else {
    fmt::print("{}\n", experiment.id());
  }
  return 0;
}

int AddCommand(const Arguments& arguments) {
  const google::protobuf::Struct params = ReadSettings(arguments.overrides);
  Client client(OpenCoordinator(arguments));
  std::string trial;
  Patiently([&](const std::string& key) { trial = client.AddTrial(arguments.subject, params, key); });
  if (arguments.json) {
    PrintJson(ToJson(client.Trial(trial).result()));
  } else {
    fmt::print("{}\n", trial);
  }
  return 0;
}

int KeysCommand(const Arguments& /*arguments*/) {
  fmt::print("{}", KeyReference());
  return 0;
}

}  // namespace ttq
