#include "cli/report_file.h"

#include <algorithm>
#include <set>

#include "base/error.h"
#include "base/text.h"
#include "cli/output/json.h"
#include "cli/output/results_view.h"
#include "cli/output/warnings.h"
#include "formats/ttq/summary.h"
#include "report/details.h"
#include "report/page.h"

namespace ttq {
namespace {

// As many as the page has colours, and the float baseline.
constexpr size_t kMostDetailed = 9;

// The most telling first.
std::vector<std::string> TrialsToDetail(const Results& results, const v1::Result* recommended) {
  std::vector<std::string> chosen;
  const auto choose = [&](const v1::Result& result) {
    if (chosen.size() < kMostDetailed && std::ranges::count(chosen, result.trial()) == 0) {
      chosen.push_back(result.trial());
    }
  };
  if (recommended != nullptr) choose(*recommended);
  std::vector<const v1::Result*> started;
  for (const v1::Result& result : results) {
    if (result.has_total_steps()) started.push_back(&result);
  }
  const auto merit = [](const v1::Result* it) {
    return std::tuple(it->state() != v1::STATE_SUCCEEDED, !it->has_error(), it->error());
  };
  std::ranges::stable_sort(started, {}, merit);
  std::set<v1::Method> methods;
  std::vector<const v1::Result*> front;
  for (const v1::Result* result : started) {
    if (methods.insert(result->method()).second) choose(*result);
    if (result->pareto()) front.push_back(result);
  }
  const size_t count = std::min(front.size(), kMostDetailed - chosen.size());
  for (size_t i = 1; i <= count; ++i) choose(*front[(i * front.size() / count) - 1]);
  if (results.size() <= kMostDetailed) {
    for (const v1::Result* result : started) choose(*result);
  }
  return chosen;
}

Json DetailsOf(Client& client, const std::string& trial) {
  std::vector<v1::MetricsRow> history;
  try {
    history = client.Metrics(trial);
  } catch (const UnavailableError&) {
    throw;
  } catch (const Error& error) {
    fmt::print(stderr, "ttq: warning: The report lacks the history of {}. {}\n", trial, Printable(error.what()));
  }
  Json details = HistoryForReport(history);
  details["kernels"] = Json::array();
  details["model"] = nullptr;
  const v1::GetTrialResponse found = client.Trial(trial);
  if (!found.has_model()) return details;
  try {
    const TempFolder folder;
    client.Download(found.model(), folder.path() / "model");
    const ParsedModel parsed = ReadModelFile(folder.path() / "model");
    details["model"] = ToJson(Summarize(parsed));
    details["kernels"] = KernelsForReport(parsed.model);
  } catch (const InputError& error) {
    fmt::print(stderr, "ttq: warning: The report lacks the model of {0}, which `ttq resume {0}` makes again. {1}\n",
               trial, Printable(error.what()));
  }
  return details;
}

const char* ReasonFor(const v1::Result& recommended) {
  if (recommended.within_budget()) return "It is the sparsest within the budget.";
  return recommended.has_validation_error()
             ? "It has the lowest validation error."
             : "It has the lowest test error, which flatters it if it was picked from many.";
}

}  // namespace

std::string WriteReport(Client& client, const std::string& id, const fs::path& path,
                        const std::function<std::string(const std::string&)>& fetch_command) {
  const Results results = client.Results(id);
  const v1::Experiment experiment = client.Experiment(id).experiment();
  const v1::Result* recommended = SparsestWithinBudget(results);
  if (recommended == nullptr) recommended = MostAccurate(results);
  Json data = {{"experiment", ToJson(experiment)}, {"submitted", TimeText(experiment.submitted_unix_millis())},
               {"results", ToJson(results)},       {"warnings", Warnings().TakeNew(results)},
               {"flags", FlagLines(results)},      {"recommended", nullptr},
               {"details", Json::object()}};
  if (recommended != nullptr) {
    data["recommended"] = recommended->trial();
    data["reason"] = results.size() == 1 ? "" : ReasonFor(*recommended);
    data["command"] = fetch_command(recommended->trial());
  }
  for (const std::string& trial : TrialsToDetail(results, recommended)) {
    data["details"][trial] = DetailsOf(client, trial);
  }
  WriteFile(path, RenderReport(data));
  return recommended == nullptr ? "" : recommended->trial();
}

}  // namespace ttq
