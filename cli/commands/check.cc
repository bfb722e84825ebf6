#include <map>

#include "base/error.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/json.h"
#include "coordinator/store/repair.h"
#include "coordinator/store/state_folder.h"

namespace ttq {
namespace {

struct CheckFlags {
  std::string state;
  bool repair = false;
  bool json = false;
};

// The folder of a run will do too.
fs::path StateIn(const fs::path& folder) {
  for (const fs::path& state : {folder, folder / "state"}) {
    if (fs::exists(state / kDatabaseName) || fs::exists(state / kBlobsName)) return state;
  }
  throw InputError("{} is no coordinator's state: it has neither {} nor {}/.", folder.string(), kDatabaseName,
                   kBlobsName);
}

StateLock Lock(const fs::path& state) {
  try {
    return StateLock(state);
  } catch (const Error& error) {
    throw Error("{} Stop the coordinator first, or check a copy that `ttq backup` has made.", error.what());
  }
}

// Each distinct problem once, after all that have it.
void PrintFindings(const std::vector<Finding>& findings) {
  std::map<std::string, std::vector<std::string>> subjects;
  for (const Finding& finding : findings) subjects[finding.problem].push_back(finding.subject);
  for (const Finding& finding : findings) {
    const auto entry = subjects.extract(finding.problem);
    if (!entry) continue;
    fmt::print("{}{}\n", finding.subject.empty() ? "" : Join(entry.mapped(), ", ") + ": ", Printable(finding.problem));
  }
}

// Empty if there are none.
std::string UnclaimedLine(const fs::path& state, const Survey& survey) {
  int64_t files = 0;
  uint64_t bytes = 0;
  std::error_code none;
  for (const fs::directory_entry& entry : fs::directory_iterator(state / kUnclaimedName, none)) {
    if (!entry.is_regular_file() || survey.blobs().contains(entry.path().filename())) continue;
    ++files;
    bytes += entry.file_size();
  }
  if (files == 0) return "";
  return fmt::format("{} holds {} of {} bytes that no trial names. If no trial is missing, you may delete them.",
                     (state / kUnclaimedName).string(), Count(files, "file"), bytes);
}

int Run(const CheckFlags& flags) {
  const fs::path state = StateIn(flags.state);
  const StateLock lock = Lock(state);
  Survey survey(state);
  const bool is_whole = survey.findings().empty();
  const bool repairs = flags.repair && !is_whole;
  std::vector<std::string> notes;
  if (repairs) {
    notes = Repair(state, survey);
  } else if (!is_whole) {
    notes.push_back(fmt::format("`ttq check --state {} --repair` saves the rest.", ShellWord(state.string())));
  }
  if (std::string line = UnclaimedLine(state, survey); !line.empty()) notes.push_back(std::move(line));

  Json problems = Json::array();
  for (const auto& [subject, problem] : survey.findings()) {
    problems.push_back({{"id", subject.empty() ? Json() : Json(subject)}, {"problem", problem}});
  }
  if (!flags.json) PrintFindings(survey.findings());
  const auto trials = std::ssize(survey.trials());
  const auto files = std::ssize(survey.blobs());
  if (flags.json) {
    PrintJson({{"trials", trials}, {"files", files}, {"problems", problems}, {"repaired", repairs}, {"notes", notes}});
  } else {
    fmt::print("Checked {} and {}: {}.\n", Count(trials, "trial"), Count(files, "file"),
               is_whole ? "all is whole" : Count(std::ssize(problems), "problem"));
    for (const std::string& note : notes) fmt::print("{}\n", Printable(note));
  }
  return is_whole || repairs ? 0 : kExitFailed;
}

}  // namespace

Command CheckCommand() {
  const auto flags = std::make_shared<CheckFlags>();
  return {
      .name = "check",
      .about = "Verify a stopped coordinator's database and files",
      .example = "check --state /var/lib/ttq",
      .flags =
          {
              {.names = "--state",
               .into = &flags->state,
               .about = "The coordinator's folder",
               .value_name = "DIR",
               .is_required = true},
              {.names = "--repair", .into = &flags->repair, .about = "Save what is whole, and set the rest aside"},
              JsonFlag(flags->json),
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
