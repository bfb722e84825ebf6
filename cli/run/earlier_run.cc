#include "cli/run/earlier_run.h"

#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "base/error.h"
#include "base/sha256.h"
#include "base/text.h"
#include "cli/output/results_view.h"
#include "cli/output/warnings.h"
#include "data/digest.h"
#include "data/locate.h"
#include "spec/start_files.h"

namespace ttq {
namespace {

// By comparing, not by a hash of the settings, since protobuf writes a map in any order.
std::vector<v1::Experiment> WithSameSettings(Client& client, const SpecFile& file) {
  std::map<std::string, std::string> hashes;
  for (const auto& [name, path] : file.weight_files) hashes[name] = Sha256OfFile(path);
  std::vector<v1::Experiment> experiments = client.Experiments();
  std::erase_if(experiments, [&](const v1::Experiment& experiment) {
    if (experiment.name() != file.spec.name()) return true;
    try {
      const v1::GetExperimentResponse stored = client.Experiment(experiment.id(), /*with_spec=*/true);
      std::map<std::string, std::string> its_hashes;
      for (const auto& [name, blob] : stored.files()) its_hashes[name] = blob.sha256();
      return its_hashes != hashes ||
             !google::protobuf::util::MessageDifferencer::Equals(AsAdoptedToday(stored.spec(), file), file.spec);
    } catch (const UnavailableError&) {
      throw;
    } catch (const Error& error) {
      Warn(error.what());
      return true;
    }
  });
  return experiments;
}

// Those of the data that the trials would read now. Nothing if it cannot be read, which the trials will then report.
std::optional<std::set<std::string>> PresentDigests(const SpecFile& file) {
  std::set<std::string> digests;
  std::set<std::string> seen;
  for (const PlannedTrial& trial : file.trials) {
    const v1::DataSpec& data = trial.spec.data();
    v1::DataSpec source;
    source.set_path(data.path());
    source.set_validation_path(data.validation_path());
    *source.mutable_classes() = data.classes();
    if (!seen.insert(source.SerializeAsString()).second) continue;
    try {
      const auto locate = [&](const std::string& path) {
        return path.empty() ? "" : LocateData(path, data.base_dir(), {});
      };
      digests.insert(DataDigest(locate(data.path()), locate(data.validation_path()), data));
    } catch (const InputError&) {
      return std::nullopt;
    }
  }
  return digests;
}

// The first release could leave several, of which this takes the one that got furthest.
std::optional<std::string> FindEarlier(Client& client, const SpecFile& file) {
  const std::vector<v1::Experiment> candidates = WithSameSettings(client, file);
  if (candidates.empty()) return std::nullopt;
  const std::optional<std::set<std::string>> digests = PresentDigests(file);
  std::optional<std::string> found;
  std::pair<int64_t, int64_t> furthest;
  bool knows_its_data = false;
  for (const v1::Experiment& experiment : candidates) {
    const Results results = client.Results(experiment.id());
    const auto had_other_data = [&](const v1::Result& result) {
      return digests && result.has_data_digest() && !digests->contains(result.data_digest());
    };
    std::pair<int64_t, int64_t> progress(experiment.trials().succeeded(), 0);
    for (const v1::Result& result : results) progress.second += result.step();
    if (std::ranges::any_of(results, had_other_data) || progress < furthest) continue;
    found = experiment.id();
    furthest = progress;
    knows_its_data = digests && std::ranges::any_of(results, &v1::Result::has_data_digest);
  }
  if (!found) {
    fmt::print(stderr, "The data has changed since {} read it, so this is a new experiment.\n", candidates.back().id());
  } else if (!knows_its_data && furthest.first > 0) {
    fmt::print(stderr, "It is not known whether the data is still what {} read. If not, give another --out.\n", *found);
  }
  return found;
}

// Mends the coordinator's copies, if they are damaged.
void UploadAgain(Client& client, const SpecFile& file) {
  try {
    for (const auto& [name, path] : file.weight_files) client.Upload(path);
  } catch (const DiskFullError&) {  // NOLINT(bugprone-empty-catch): they are most likely whole.
  }
}

}  // namespace

std::string ResumeOrSubmit(Client& client, const SpecFile& file) {
  const std::optional<std::string> earlier = FindEarlier(client, file);
  const std::string id = earlier ? *earlier : client.Submit(file, "").experiment().id();
  // Running them again resumes them.
  for (const v1::Experiment& other : client.Experiments()) {
    if (other.id() == id || IsOver(other.state())) continue;
    client.Cancel(other.id());
    fmt::print(stderr, "Setting aside {}, which is unfinished and has other settings, weights or data.\n", other.id());
  }
  if (earlier) {
    if (client.Experiment(id).experiment().state() != v1::STATE_SUCCEEDED) UploadAgain(client, file);
    client.Resume(id);
  }
  const v1::Experiment experiment = client.Experiment(id).experiment();
  const char* verb = earlier ? "Resuming" : "Running";
  if (IsOver(experiment.state())) verb = "Already ran";
  fmt::print(stderr, "{} {} as {}: {}\n", verb, Printable(experiment.name()), id,
             Count(experiment.trials().total(), "trial"));
  return id;
}

}  // namespace ttq
