#include <algorithm>
#include <set>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/exit_status.h"
#include "cli/flags.h"
#include "cli/open_experiment.h"
#include "cli/output/json.h"
#include "cli/output/live_table.h"
#include "cli/output/results_view.h"
#include "cli/output/warnings.h"
#include "cli/report_file.h"
#include "cli/run/earlier_run.h"
#include "cli/run/harvest.h"
#include "cli/run/local_slots.h"
#include "cli/signals.h"
#include "coordinator/cautions.h"
#include "coordinator/server.h"
#include "worker/agent/agent.h"
#include "worker/agent/trainer_data.h"

namespace ttq {
namespace {

struct RunFlags {
  std::string spec;
  std::string out;
  std::vector<std::string> overrides;
  // 0 for as many as suit.
  int slots = 0;
  std::string device = "auto";
  std::string metrics;
  bool insecure = false;
  bool json = false;
};

// On a cluster the data may yet arrive. Here the trial would wait for ever.
void CheckDataExists(const SpecFile& file) {
  std::set<std::pair<std::string, std::string>> paths;
  for (const PlannedTrial& trial : file.trials) {
    const v1::DataSpec& data = trial.spec.data();
    paths.emplace("data.path", data.path());
    if (data.has_validation_path()) paths.emplace("data.validation", data.validation_path());
  }
  for (const auto& [key, path] : paths) {
    try {
      LocateDataForTrainer(path, file.spec.data().base_dir(), {});
    } catch (const InputError& error) {
      throw InputError("{}: {} is {}, but {}.", file.PlaceOf(key), key, path, error.what());
    }
  }
}

// Writes a run's files as its trials end. Where the disk is full, it waits for room.
class Follower {
 public:
  Follower(Client& client, std::string id, fs::path out, const SpecFile& file)
      : client_(client),
        id_(std::move(id)),
        out_(std::move(out)),
        harvest_(client, out_),
        table_(Warnings(file.warnings)) {}

  // Returns whether all has ended and is written. With `is_last`, writes the summary even if it has not.
  bool Look(bool is_last = false) {
    results_ = client_.Results(id_);
    is_last ? table_.ShowWarnings(results_) : table_.Show(results_);
    if (std::ranges::any_of(results_, [](const v1::Result& it) { return it.message().starts_with(kWaitingForRoom); })) {
      has_said_it_waits_ = true;
    }
    try {
      const bool has_ended = harvest_.Take(results_) && AllOver(results_);
      if (has_ended || is_last) WriteSummary();
      return has_ended;
    } catch (const DiskFullError& error) {
      if (!std::exchange(has_said_it_waits_, true)) {
        table_.Erase();
        fmt::print(stderr, "{}. {}\n", kWaitingForRoom, Printable(error.what()));
      }
      return false;
    }
  }

  void Erase() { table_.Erase(); }
  const Results& results() const { return results_; }

 private:
  void WriteSummary() {
    table_.Erase();
    WriteFile(out_ / "results.json", JsonText(ToJson(results_)));
    WriteReport(client_, id_, out_ / "report.html", [this](const std::string& trial) {
      const fs::path folder = out_.string().starts_with('-') ? "." / out_ : out_;
      return "ttq inspect " + ShellWord((folder / (trial + ".ttq")).string());
    });
  }

  Client& client_;
  std::string id_;
  fs::path out_;
  Harvest harvest_;
  LiveTable table_;
  Results results_;
  bool has_said_it_waits_ = false;
};

int Run(const RunFlags& flags) {
  const SpecFile file = OpenExperiment(flags.spec, flags.overrides);
  CheckDataExists(file);
  GpuClaims claims;
  const Slots slots = SlotsFor(file, DeviceFromFlag(flags.device), flags.slots, claims);
  const fs::path out = flags.out;
  CheckPathIsUtf8(fs::absolute(out), "--out");
  const Descriptor lock = LockFolder(out / "state", "run");
  const StopSignals signals;
  log::ToFile(out / "state" / "ttq.log");

  CoordinatorOptions options{
      .state = out / "state", .listen = "127.0.0.1:0", .insecure = flags.insecure, .warns_of_full_disk = false};
  if (!flags.metrics.empty()) options.metrics = flags.metrics;
  const Coordinator coordinator(options);
  const Endpoint endpoint = Endpoint::Open(coordinator.address());
  Client client(endpoint);
  Follower follower(client, ResumeOrSubmit(client, file), out, file);
  std::optional<Agent> agent(AgentOptions{
      .coordinator = endpoint, .name = "local", .work_dir = out / "state", .slots = slots, .waits_for_room = true});

  const Results& results = follower.results();
  int signal = 0;
  bool has_ended = false;
  while (signal == 0 && !has_ended) {
    signal = signals.Wait(std::chrono::milliseconds(200 + results.size()));
    has_ended = follower.Look();
  }
  follower.Erase();
  if (!has_ended) {
    fmt::print(stderr, "Making checkpoints. Ctrl-C again stops at once.\n");
    agent.reset();
    has_ended = follower.Look(/*is_last=*/true);
  }
  if (!has_ended) {
    if (flags.json) PrintResults(results, true);
    fmt::print(stderr, "Stopped. The same command resumes from the last checkpoints.\n");
    return 128 + signal;
  }
  PrintResults(results, flags.json, /*with_warnings=*/false);
  std::fflush(stdout);
  fmt::print(stderr, "The models, logs, results.json and report.html are in {}\n", Printable(out.string()));
  return ExitStatusOf(results);
}

}  // namespace

Command RunCommand() {
  const auto flags = std::make_shared<RunFlags>();
  return {
      .name = "run",
      .about = "Run an experiment on this machine; run it again to resume",
      .example = "run examples/fashion-mnist.yaml --out results --set train.epochs=1",
      .arguments = {SpecArgument(flags->spec)},
      .flags =
          {
              {.names = "--out",
               .into = &flags->out,
               .about = "The folder for models, results.json, report.html and the state",
               .value_name = "DIR",
               .is_required = true},
              SetFlag(flags->overrides),
              SlotsFlag(flags->slots, "as many as the trials' ranks and threads suit"),
              DeviceFlag(flags->device),
              MetricsFlag(flags->metrics, "nowhere"),
              InsecureFlag(flags->insecure),
              JsonFlag(flags->json),
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
