#include "cli/output/results_view.h"

#include <algorithm>
#include <map>
#include <set>

#include "base/text.h"
#include "cli/output/json.h"
#include "cli/output/progress.h"
#include "cli/output/warnings.h"
#include "coordinator/cautions.h"
#include "coordinator/search/setting.h"
#include "spec/value.h"

namespace ttq {
namespace {

std::set<std::string> SweptKeys(const Results& results) {
  std::set<std::string> keys;
  for (const v1::Result& result : results) {
    for (const auto& [key, value] : result.params().fields()) keys.insert(key);
  }
  return keys;
}

std::string Fixed(bool present, double number, int digits) {
  return present ? fmt::format("{:.{}f}", number, digits) : "";
}

std::vector<std::string> RowOf(const v1::Result& result, const std::set<std::string>& keys, bool with_steps,
                               bool with_front) {
  std::vector<std::string> cells = {result.trial(), StateText(result.state())};
  const bool is_float = result.method() == v1::METHOD_NONE;
  for (const std::string& key : keys) {
    const auto& params = result.params().fields();
    const char* otherwise = is_float && key.starts_with("quant.") ? "float" : "";
    cells.push_back(params.contains(key) ? ValueText(params.at(key)) : otherwise);
  }
  const bool is_running = result.state() == v1::STATE_RUNNING;
  cells.insert(
      cells.end(),
      {
          with_steps && result.has_total_steps() ? fmt::format("{}/{}", result.step(), result.total_steps()) : "",
          result.has_seconds_left() ? DurationText(result.seconds_left()) : "",
          Fixed(is_running && result.has_loss(), result.loss(), 3),
          Fixed(result.has_validation_error(), result.validation_error(), 2),
          Fixed(result.has_error(), result.error(), 2),
          Fixed(result.has_float_error(), result.float_error(), 2),
          Fixed(result.has_sparsity(), 100 * result.sparsity(), 1),
          with_front && result.pareto() ? "*" : "",
          result.has_model_bytes() ? std::to_string(result.model_bytes()) : "",
          Fixed(result.has_images_per_second(), result.images_per_second(), 0),
          !is_running && result.has_training_seconds() ? DurationText(result.training_seconds()) : "",
          Fixed(WaitedMuchForData(result), 100 * result.data_wait_share(), 0),
          result.restarts() > 0 ? std::to_string(result.restarts()) : "",
          result.unreadable_images() > 0 ? std::to_string(result.unreadable_images()) : "",
      });
  return cells;
}

// Empty unless some setting has several seeds.
std::vector<std::string> SeedsLines(const Results& results) {
  Table table({"setting", ">seeds", ">mean error %", ">std", "front"});
  std::set<std::string> listed;
  for (const v1::Result& result : results) {
    const std::string setting = result.has_seeds() ? SettingOf(result) : "";
    if (!result.has_seeds() || !listed.insert(setting).second) continue;
    table.Add({setting, std::to_string(result.seeds()), Fixed(true, result.error_mean(), 2),
               Fixed(true, result.error_std(), 2), result.pareto() ? "*" : ""});
  }
  return listed.empty() ? std::vector<std::string>() : table.Lines();
}

// Empty unless a budget search has judged a trial.
std::string BudgetLine(const Results& results) {
  if (std::ranges::none_of(results, &v1::Result::has_within_budget)) return "";
  const v1::Result* found = SparsestWithinBudget(results);
  if (found == nullptr) {
    return std::ranges::any_of(results, &v1::Result::within_budget) ? "Only flagged trials are within the budget."
                                                                    : "No trial is within the budget.";
  }
  return fmt::format(
      "Sparsest model within the budget: {}, with {:.0f} % zeros and {:+.2f} points of validation error.",
      found->trial(), 100 * found->sparsity(), found->validation_error() - found->float_validation_error());
}

std::string CsvCell(const Json& value) {
  if (value.is_null() || (value.is_array() && value.empty())) return "";
  if (value.is_number() || value.is_boolean()) return value.dump();
  std::string text = Printable(value.is_string() ? value.get<std::string>() : value.dump());
  if (Trim(text).find_first_of("=+-@") == 0) text.insert(0, "'");
  if (text.find_first_of(",;\"") == std::string::npos) return text;
  return "\"" + Join(Split(text, '"'), "\"\"") + "\"";
}

}  // namespace

std::string StateText(v1::State state) {
  return ChoiceName(*v1::State_descriptor()->FindValueByNumber(v1::State_IsValid(state) ? state : 0));
}

bool IsOver(v1::State state) {
  return state != v1::STATE_QUEUED && state != v1::STATE_RUNNING && state != v1::STATE_PAUSED;
}

bool AllOver(const Results& results) { return std::ranges::all_of(results, IsOver, &v1::Result::state); }

std::string CountsText(const v1::TrialCounts& counts) {
  std::vector<std::string> parts;
  const Json by_state = ToJson(counts);
  for (const auto& [state, count] : by_state.items()) {
    if (state != "total" && count != 0) parts.push_back(count.dump() + " " + state);
  }
  return Join(parts, ", ");
}

const v1::Result* MostAccurate(const Results& results) {
  const auto rank = [](const v1::Result& result) {
    return std::pair(!result.has_validation_error(),
                     result.has_validation_error() ? result.validation_error() : result.error());
  };
  const v1::Result* best = nullptr;
  for (const v1::Result& result : results) {
    if (result.state() != v1::STATE_SUCCEEDED || result.method() == v1::METHOD_NONE || !result.has_error() ||
        result.has_flag()) {
      continue;
    }
    if (best == nullptr || rank(result) < rank(*best)) best = &result;
  }
  return best;
}

const v1::Result* SparsestWithinBudget(const Results& results) {
  const v1::Result* found = nullptr;
  for (const v1::Result& result : results) {
    if (result.within_budget() && !result.has_flag() && (found == nullptr || result.sparsity() > found->sparsity())) {
      found = &result;
    }
  }
  return found;
}

Table ResultsTable(const Results& results) {
  const std::set<std::string> keys = SweptKeys(results);
  std::vector<std::string> headings = {"trial", "state"};
  headings.insert(headings.end(), keys.begin(), keys.end());
  headings.insert(headings.end(),
                  {">step", ">left", ">loss", ">validation %", ">error %", ">float %", ">zeros %", "front", ">bytes",
                   ">images/s", ">time", ">data wait %", ">restarts", ">unreadable"});
  const bool with_steps = std::ranges::count(results, v1::STATE_SUCCEEDED, &v1::Result::state) != std::ssize(results);
  const bool with_front = std::ranges::count_if(results, &v1::Result::has_pareto) > 1;
  Table table(headings);
  for (const v1::Result& result : results) table.Add(RowOf(result, keys, with_steps, with_front));
  return table;
}

std::vector<std::string> MessageLines(const Results& results) {
  std::map<std::string, int> trials_with;
  for (const v1::Result& result : results) ++trials_with[result.message()];
  std::vector<std::string> lines;
  for (const v1::Result& result : results) {
    const int count = std::exchange(trials_with[result.message()], 0);
    if (result.message().empty() || count == 0) continue;
    lines.push_back(fmt::format("{}{}: {}", result.trial(), count > 1 ? fmt::format(" and {} more", count - 1) : "",
                                Printable(result.message())));
  }
  return lines;
}

void PrintResults(const Results& results, bool json, bool with_warnings) {
  if (json) {
    if (!with_warnings) PrintWarnings(FlagLines(results));
    PrintJson(ToJson(results));
    return;
  }
  ResultsTable(results).Print();
  if (const std::vector<std::string> seeds = SeedsLines(results); !seeds.empty()) {
    fmt::print("\n{}\n", Join(seeds, "\n"));
  }
  std::vector<std::string> notes = MessageLines(results);
  if (with_warnings) {
    for (const std::string& line : Warnings().TakeNew(results)) notes.push_back("Warning: " + line);
  }
  std::ranges::move(FlagLines(results), std::back_inserter(notes));
  if (const std::string budget = BudgetLine(results); !budget.empty()) notes.push_back(budget);
  if (const v1::Result* best = MostAccurate(results); best != nullptr && results.size() > 1) {
    notes.push_back(fmt::format("Best ternary model{}: {}, with {:.2f} % error and {:.0f} % zeros.",
                                best->has_validation_error() ? " on the validation set" : "", best->trial(),
                                best->error(), 100 * best->sparsity()));
  }
  if (!notes.empty()) fmt::print("\n{}\n", Join(notes, "\n"));
}

std::string ResultsCsv(const Results& results) {
  const std::set<std::string> keys = SweptKeys(results);
  std::vector<std::string> columns;
  const Json blank = ToJson(v1::Result());
  for (const auto& [field, value] : blank.items()) {
    if (field == "params") {
      columns.insert(columns.end(), keys.begin(), keys.end());
    } else {
      columns.push_back(field);
    }
  }
  std::string csv = Join(columns, ",") + "\n";
  for (const v1::Result& result : results) {
    Json row = ToJson(result);
    row.update(ToJson(result.params()));
    std::vector<std::string> cells;
    cells.reserve(columns.size());
    for (const std::string& column : columns) cells.push_back(CsvCell(row[column]));
    csv += Join(cells, ",") + "\n";
  }
  return csv;
}

}  // namespace ttq
