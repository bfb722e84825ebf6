#include "cli/submit.h"

#include <map>
#include <set>

#include "base/error.h"
#include "base/ids.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/json.h"
#include "cli/results_view.h"
#include "coordinator/search/setting.h"
#include "data/check.h"
#include "data/locate.h"
#include "data/prepare.h"
#include "spec/reference.h"

namespace ttq {
namespace {

// A sweep over data keys may have thousands, and each takes up to some seconds.
constexpr size_t kMostDataSections = 8;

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
    CheckAndPrintPlan(file, arguments.json);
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
