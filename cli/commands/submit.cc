#include <map>
#include <set>

#include "base/error.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_experiment.h"
#include "cli/output/json.h"
#include "cli/output/table.h"
#include "coordinator/search/setting.h"
#include "data/check.h"
#include "data/locate.h"
#include "data/prepare.h"

namespace ttq {
namespace {

// A sweep over data keys may have thousands, and each takes up to some seconds.
constexpr size_t kMostDataSections = 8;

struct SubmitFlags {
  std::string spec;
  ClientFlags client;
  std::vector<std::string> overrides;
  bool dry_run = false;
};

// Prepares each distinct data section as a trainer would, where this machine has the data.
class DataChecker {
 public:
  // With `is_quiet`, it does not say what it leaves unchecked.
  DataChecker(const SpecFile& file, bool is_quiet) : file_(file), is_quiet_(is_quiet) {}

  // Returns whether all its data was checked. Prints warnings, and throws InputError for what would fail the trial.
  bool Check(const v1::DataSpec& spec) {
    const std::string key = spec.SerializeAsString();
    if (const auto known = checked_.find(key); known != checked_.end()) return known->second;
    if (checked_.size() == kMostDataSections) {
      Excuse(fmt::format("The data was checked for only the first {} of its different settings.", kMostDataSections));
      return false;
    }
    const fs::path folder = Locate("data.path", spec.path());
    if (folder.empty()) return false;
    const fs::path validation = spec.has_validation_path() ? Locate("data.validation", spec.validation_path()) : "";
    try {
      SourceData source = ReadSourceData(folder, validation, spec);
      const Labelling labelling = ChooseLabelling(source.main, spec);
      const DataSet data = PrepareData(std::move(source), spec, labelling);
      for (const std::string& warning : data.warnings) SayOnce("warning: " + warning);
      for (const std::string& warning : SampleForUnreadable(data, spec.max_unreadable())) {
        SayOnce("warning: " + warning);
      }
    } catch (const InputError& error) {
      throw InputError("{}: {}", file_.PlaceOf("data.path"), error.what());
    }
    return checked_[key] = !spec.has_validation_path() || !validation.empty();
  }

 private:
  // Empty if nothing is there, as when only the workers have the data.
  fs::path Locate(const std::string& key, const std::string& path) {
    const fs::path base_dir = file_.spec.data().base_dir();
    if (std::error_code hidden; !fs::exists(base_dir / path, hidden)) {
      Excuse(
          fmt::format("The data was not checked, since this machine has nothing at {}.", (base_dir / path).string()));
      return {};
    }
    try {
      return LocateData(path, base_dir, {});
    } catch (const InputError& error) {
      throw InputError("{}: {} is {}, but {}.", file_.PlaceOf(key), key, path, error.what());
    }
  }

  void SayOnce(const std::string& text) {
    if (said_.insert(text).second) fmt::print(stderr, "ttq: {}\n", Printable(text));
  }

  void Excuse(const std::string& text) {
    if (!is_quiet_) SayOnce(text);
  }

  const SpecFile& file_;
  bool is_quiet_;
  std::map<std::string, bool> checked_;
  std::set<std::string> said_;
};

void CheckAndPrintPlan(const SpecFile& file, bool json) {
  DataChecker checker(file, json);
  Json list = Json::array();
  Table table({">trial", "settings"});
  for (const PlannedTrial& trial : file.trials) {
    const bool is_checked = checker.Check(trial.spec.data());
    list.push_back({{"params", ToJson(trial.params)},
                    {"pretrain", trial.pretrain},
                    {"spec", ToJson(trial.spec)},
                    {"data_checked", is_checked}});
    const std::string settings = (trial.pretrain ? "float baseline " : "") + ParamsText(trial.params);
    table.Add({std::to_string(list.size()), settings.empty() ? "none swept" : settings});
  }
  if (json) {
    PrintJson(list);
  } else {
    table.Print();
  }
}

int Run(const SubmitFlags& flags) {
  const SpecFile file = OpenExperiment(flags.spec, flags.overrides);
  if (flags.dry_run) {
    CheckAndPrintPlan(file, flags.client.json);
    return 0;
  }
  Client client(OpenCoordinator(flags.client));
  v1::Experiment experiment;
  Patiently([&](const std::string& key) { experiment = client.Submit(file, key).experiment(); });
  if (flags.client.json) {
    PrintJson(ToJson(experiment));
  } else {
    fmt::print("{}\n", experiment.id());
  }
  return 0;
}

}  // namespace

Command SubmitCommand() {
  const auto flags = std::make_shared<SubmitFlags>();
  return {
      .name = "submit",
      .about = "Queue an experiment on a cluster and print its id",
      .example = "submit sweep.yaml --set 'sweep.quant.sparsity=[0.5, 0.7]'",
      .arguments = {SpecArgument(flags->spec)},
      .flags = WithClientFlags(flags->client,
                               {
                                   SetFlag(flags->overrides),
                                   {.names = "--dry-run",
                                    .into = &flags->dry_run,
                                    .about = "Check the file and list its trials, without a coordinator"},
                               }),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
