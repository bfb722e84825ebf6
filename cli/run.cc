#include <algorithm>
#include <set>

#include "base/cores.h"
#include "base/error.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/device_flag.h"
#include "cli/json.h"
#include "cli/live_table.h"
#include "cli/query.h"
#include "cli/report.h"
#include "cli/signals.h"
#include "cli/submit.h"
#include "data/locate.h"
#include "worker/agent/agent.h"
#include "worker/agent/probe.h"

namespace ttq {
namespace {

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
      LocateData(path, file.spec.data().base_dir(), {});
    } catch (const InputError& error) {
      throw InputError("{}: {} is {}, but {}.", file.PlaceOf(key), key, path, error.what());
    }
  }
}

// Enough for the largest gang, and as many as keep the cores busy.
Slots SlotsFor(const SpecFile& file, const Arguments& arguments) {
  v1::Device device = DeviceFromFlag(arguments.device);
  int ranks = 1;
  int threads = 0;
  for (const PlannedTrial& trial : file.trials) {
    const v1::ResourcesSpec& resources = trial.spec.resources();
    ranks = std::max(ranks, resources.ranks());
    threads = std::max(threads, resources.threads());
    if (!resources.has_device()) continue;
    if (device != v1::DEVICE_UNSPECIFIED && device != resources.device()) {
      throw InputError("{}: both cpu and cuda are asked for, but `ttq run` trains on one kind of device.",
                       file.PlaceOf("resources.device"));
    }
    device = resources.device();
  }
  if (arguments.slots != 0 && arguments.slots < ranks) {
    throw InputError("--slots is {}, but a trial needs {}.", arguments.slots, ranks);
  }
  const bool may_use_gpus = device == v1::DEVICE_CUDA || (device != v1::DEVICE_CPU && HasGpuDriver());
  const v1::Probe probe = may_use_gpus ? ProbeForTraining(device) : v1::Probe();
  const int cores = UsableCores();
  Slots usual = ChooseSlots(probe, arguments.slots, cores);
  if (arguments.slots != 0) return usual;
  const int at_once = std::min(usual.count, static_cast<int>(file.trials.size()) * ranks);
  const int fitting = usual.device == v1::DEVICE_CPU && threads > 0 ? cores / threads : at_once;
  return ChooseSlots(probe, std::max(ranks, fitting), cores);
}

// The same for the same settings and weights, so that running again finds the experiment.
std::string RequestKeyOf(const SpecFile& file) {
  Sha256 hash;
  hash.Add(file.spec.SerializeAsString());
  for (const auto& [name, path] : file.weight_files) hash.Add(Sha256OfFile(path));
  return hash.Finish();
}

std::string SubmitOrResume(Client& client, const SpecFile& file) {
  const v1::SubmitResponse response = client.Submit(file, RequestKeyOf(file));
  const std::string& id = response.experiment().id();
  // An earlier run in this folder may have left other experiments unfinished. Running them again resumes them.
  for (const v1::Experiment& other : client.Experiments()) {
    if (other.id() == id || IsOver(other.state())) continue;
    client.Cancel(other.id());
    fmt::print(stderr, "Setting aside {}, which is unfinished and has other settings, weights or paths.\n", other.id());
  }
  if (response.existed()) client.Resume(id);
  const v1::Experiment experiment = client.Experiment(id).experiment();
  const char* verb = response.existed() ? "Resuming" : "Running";
  if (IsOver(experiment.state())) verb = "Already ran";
  fmt::print(stderr, "{} {} as {}: {}\n", verb, Printable(experiment.name()), id,
             Count(experiment.trials().total(), "trial"));
  return id;
}

// Writes the files of the trials that have ended, once each.
class Harvest {
 public:
  Harvest(Client& client, fs::path folder) : client_(client), folder_(std::move(folder)) {}

  void Take(const Results& results) {
    for (const v1::Result& result : results) {
      if (!IsOver(result.state()) || !taken_.insert(result.trial()).second) continue;
      if (result.state() == v1::STATE_SUCCEEDED) {
        client_.Download(client_.Trial(result.trial()).model(), folder_ / (result.trial() + ".ttq"));
      }
      std::string log;
      for (const v1::LogLine& line : client_.Logs(result.trial())) log += LogText(line) + "\n";
      WriteFile(folder_ / (result.trial() + ".log"), log);
    }
  }

 private:
  Client& client_;
  fs::path folder_;
  std::set<std::string> taken_;
};

}  // namespace

int RunCommand(const Arguments& arguments) {
  const SpecFile file = LoadExperiment(arguments);
  CheckDataExists(file);
  const Slots slots = SlotsFor(file, arguments);
  const fs::path out = arguments.out;
  const Descriptor lock = LockFolder(out / "state", "run");
  const StopSignals signals;
  log::ToFile(out / "state" / "ttq.log");

  CoordinatorOptions options{.state = out / "state", .listen = "127.0.0.1:0", .insecure = arguments.insecure};
  if (!arguments.metrics.empty()) options.metrics = arguments.metrics;
  const Coordinator coordinator(options);
  const Endpoint endpoint = Endpoint::Open(coordinator.address());
  Client client(endpoint);
  const std::string id = SubmitOrResume(client, file);
  std::optional<Agent> agent(
      AgentOptions{.coordinator = endpoint, .name = "local", .work_dir = out / "state", .slots = slots});

  Harvest harvest(client, out);
  LiveTable table;
  Results results;
  int signal = 0;
  while (signal == 0 && (results.empty() || !AllOver(results))) {
    signal = signals.Wait(std::chrono::milliseconds(200 + results.size()));
    results = client.Results(id);
    table.Show(results);
    harvest.Take(results);
  }
  table.Erase();
  if (!AllOver(results)) {
    fmt::print(stderr, "Making checkpoints. Ctrl-C again stops at once.\n");
    agent.reset();
    results = client.Results(id);
    harvest.Take(results);
  }
  WriteFile(out / "results.json", JsonText(ToJson(results)));
  WriteReport(client, id, out / "report.html", [&](const std::string& trial) {
    return "ttq inspect " + ShellWord(((arguments.out.starts_with('-') ? "." / out : out) / (trial + ".ttq")).string());
  });
  if (!AllOver(results)) {
    if (arguments.json) PrintResults(results, true);
    fmt::print(stderr, "Stopped. The same command resumes from the last checkpoints.\n");
    return 128 + signal;
  }
  PrintResults(results, arguments.json);
  std::fflush(stdout);
  fmt::print(stderr, "The models, logs, results.json and report.html are in {}\n", Printable(out.string()));
  return ExitStatusOf(results);
}

}  // namespace ttq
