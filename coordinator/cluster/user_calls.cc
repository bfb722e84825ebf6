// The part of Cluster that serves users.

#include "base/error.h"
#include "base/known_keys.h"
#include "base/log.h"
#include "base/sha256.h"
#include "base/text.h"
#include "coordinator/cautions.h"
#include "coordinator/cluster/cluster.h"
#include "coordinator/cluster/submission.h"

namespace ttq {
namespace {

// The first release's workers would never get a trial with today's defaults of these two keys. Where the cluster has
// only such workers, a trial that leaves the keys to their defaults does as that release did.
std::vector<TrialChange> SuitedToWorkers(std::vector<TrialChange> trials, const v1::Spec& asked, const Fleet& fleet) {
  const std::vector<v1::WorkerInfo> workers = fleet.Describe();
  const auto knows_them = [&fleet](const v1::WorkerInfo& worker) {
    return std::ranges::count(fleet.HelloOf(worker.name()).knows(), "quant.float_bits") > 0;
  };
  if (workers.empty() || std::ranges::any_of(workers, knows_them)) return trials;
  for (TrialChange& trial : trials) {
    v1::QuantSpec& quant = *trial.record.mutable_spec()->mutable_quant();
    const auto& params = trial.record.result().params().fields();
    const size_t before = quant.ByteSizeLong();
    if (!asked.quant().has_float_bits() && !params.contains("quant.float_bits")) quant.clear_float_bits();
    if (!asked.quant().has_depthwise() && !params.contains("quant.depthwise")) quant.clear_depthwise();
    if (quant.ByteSizeLong() == before) continue;
    trial.record.mutable_result()->add_warnings(
        "All workers are of the first release, so this trial stores floats in 32 bits and quantizes depthwise layers.");
  }
  return trials;
}

}  // namespace
namespace {

// Keeps the keys of different calls apart. Empty stays empty.
std::string ScopedKey(std::string_view scope, const std::string& key) {
  return key.empty() ? "" : fmt::format("{}/{}", scope, key);
}

}  // namespace

template <typename Work>
auto Cluster::Durably(const Work& work) {
  std::unique_lock lock(mutex_);
  auto result = work();  // NOLINT(misc-const-correctness): it is moved out.
  lock.unlock();
  store_.Sync();
  return result;
}

v1::SubmitResponse Cluster::Submit(const v1::SubmitRequest& request) {
  if (HasUnknownKeys(request.spec())) {
    throw InputError("The experiment has a key or a choice that this coordinator is too old to know. Upgrade it.");
  }
  std::vector<PlannedTrial> plan = PlanTrials(request.spec());
  return Durably([&] {
    Receipt receipt{.experiment = store_.NextExperiment(),
                    .submission = &request,
                    .key = ScopedKey("submit", request.request_key())};
    const std::optional<std::string> earlier = store_.FindReply(receipt.key);
    receipt.reply = earlier.value_or(std::to_string(receipt.experiment));
    if (!earlier) {
      const int64_t count = std::ssize(plan);
      std::vector<TrialChange> changes =
          NewTrials(receipt.experiment, std::move(plan), SearchOf(request.spec()), request.files(), store_, blobs_);
      Commit(SuitedToWorkers(std::move(changes), request.spec(), fleet_), receipt);
      log::Info("e{}: {} submitted with {}", receipt.experiment, request.spec().name(), Count(count, "trial"));
      Try([this] { Dispatch(); });
    }
    NoteNamed(request.files());
    v1::SubmitResponse response;
    response.set_existed(earlier.has_value());
    *response.mutable_experiment() = store_.GetExperiment(std::stoll(receipt.reply));
    return response;
  });
}

v1::AddTrialsResponse Cluster::AddTrials(int64_t experiment, const v1::AddTrialsRequest& request) {
  if (request.params().empty() || request.params_size() > kMaxTrials) {
    throw InputError("Add 1 to {} trials.", kMaxTrials);
  }
  v1::SubmitRequest submission = store_.GetSubmission(experiment);
  for (const auto& [name, blob] : request.files()) (*submission.mutable_files())[name] = blob;
  v1::SearchSpec search = SearchOf(submission.spec());
  // Its bisection must not take other trials for its own.
  if (search.method() == v1::SEARCHER_BUDGET) search.Clear();
  std::vector<PlannedTrial> plan =
      PlanMoreTrials(submission.spec(), std::vector(request.params().begin(), request.params().end()));
  return Durably([&] {
    v1::AddTrialsResponse response;
    Receipt receipt{.experiment = experiment, .key = ScopedKey(std::to_string(experiment), request.request_key())};
    if (const std::optional<std::string> earlier = store_.FindReply(receipt.key);
        earlier && response.ParseFromString(*earlier)) {
      return response;
    }
    if (store_.GetExperiment(experiment).trials().total() + request.params_size() > kMaxTrials) {
      throw InputError("e{} would have more than the limit of {} trials.", experiment, kMaxTrials);
    }
    std::vector<TrialChange> changes =
        NewTrials(experiment, std::move(plan), search, submission.files(), store_, blobs_);
    for (const TrialChange& change : changes) {
      if (!change.record.result().pretrain()) response.add_trials(change.record.result().trial());
    }
    receipt.reply = response.SerializeAsString();
    Commit(SuitedToWorkers(std::move(changes), submission.spec(), fleet_), receipt);
    NoteNamed(request.files());
    Try([this] { Dispatch(); });
    return response;
  });
}

void Cluster::NoteNamed(const Files& files) {
  for (const auto& [name, blob] : files) {
    if (!IsSha256(blob.sha256())) continue;
    blobs_.NoteNamed(blob.sha256(), /*all=*/false);
    // It stays if a trial needs it.
    released_blobs_.insert(blob.sha256());
  }
}

int64_t Cluster::Resume(Id id) {
  // Reading all of an experiment's files would take too long, so there only a download finds damage.
  if (const v1::TrialRecord trial = id.IsTrial() ? store_.GetTrial(id) : v1::TrialRecord();
      !trial.snapshots().empty()) {
    for (const v1::Blob& blob : {trial.snapshots(0).model(), trial.snapshots(0).checkpoint()}) {
      try {
        blobs_.Read(blob.sha256(), [](std::string_view /*chunk*/) {});
      } catch (const InputError& error) {
        log::Info("{}: {}", id.ToString(), error.what());
      }
    }
  }
  return Change(id, [&](TrialChange& change) {
    const auto is_lost = [this](const v1::Blob& blob) { return blobs_.IsLost(blob.sha256()); };
    if (!ResumeDespiteLosses(change, id.IsTrial(), is_lost)) return false;
    RelinkUploads(change.record, store_, blobs_);
    return true;
  });
}

int64_t Cluster::Change(Id id, const std::function<bool(TrialChange&)>& transition) {
  return Durably([&] {
    std::vector<TrialChange> changes;
    store_.ForEachTrial(id, [&](const v1::TrialRecord& record) {
      if (TrialChange change = ChangeOf(record); transition(change)) changes.push_back(std::move(change));
    });
    const int64_t count = std::ssize(changes);
    CommitAnyhow(std::move(changes));
    Try([this] { Dispatch(); });
    return count;
  });
}

int64_t Cluster::Remove(Id id) {
  const int64_t count = Durably([&] {
    if (roster_.HasLive(id)) {
      if (!IsUnfinished(id.IsTrial() ? store_.GetTrial(id).result().state()
                                     : store_.GetExperiment(id.experiment).state())) {
        throw UnavailableError("The last ranks of {} are still ending.", id.ToString());
      }
      throw InputError("{0} has not ended. Wait for it, or run `ttq cancel {0}` first.", id.ToString());
    }
    if (id.IsTrial() && store_.GetTrial(id).has_search() && roster_.HasLive({.experiment = id.experiment})) {
      throw InputError("The search of e{} still decides by {}.", id.experiment, id.ToString());
    }
    for (const auto& [kind, line] : roster_.lines()) {
      if (!kind.parent || kind.parent->experiment != id.experiment || (id.IsTrial() && *kind.parent != id)) continue;
      throw InputError("A trial of e{} has yet to start from {}.", kind.experiment, kind.parent->ToString());
    }
    const std::unique_lock writing = standings_.Invalidate({&id, 1});
    const Store::Removal removal = store_.Remove(id);
    released_blobs_.insert(removal.released_blobs.begin(), removal.released_blobs.end());
    log::Info("{}: removed", id.ToString());
    return removal.trials;
  });
  RemoveReleasedBlobs();
  try {
    store_.Shrink();
  } catch (const Error& error) {
    log::Info("The database keeps its size for now, and will use that room again. {}", error.what());
  }
  return count;
}

v1::Result Cluster::ResultOf(const v1::TrialRecord& record) {
  v1::Result result = record.result();
  AddTimes(record, result);
  if (result.state() == v1::STATE_RUNNING && record.timed_steps() > 0) {
    const auto steps_left = static_cast<double>(result.total_steps() - result.step());
    result.set_seconds_left(steps_left * record.timed_seconds() / static_cast<double>(record.timed_steps()));
  }
  if (const std::optional<std::string> flag = FlagOf(result)) result.set_flag(*flag);
  if (result.state() != v1::STATE_QUEUED && result.state() != v1::STATE_RUNNING) return result;
  if (const std::string why = blobs_.WhyFull(); !why.empty()) {
    result.set_message(fmt::format("{}: no checkpoint is stored, and no trial ends. {}", kWaitingForRoom, why));
    return result;
  }
  if (result.state() != v1::STATE_QUEUED) return result;
  const std::scoped_lock lock(mutex_);
  if (!dispatch_problem_.empty()) {
    result.set_message("No trial can be started. " + dispatch_problem_);
    return result;
  }
  result.set_message(std::string(Trim(roster_.ReasonFor(IdOf(record)) + " " + result.message())));
  return result;
}

std::vector<v1::Result> Cluster::ResultsOf(std::span<const v1::TrialRecord> records, StoreReader& reader) {
  std::vector<v1::Result> results;
  results.reserve(records.size());
  for (const v1::TrialRecord& record : records) results.push_back(ResultOf(record));
  if (!records.empty()) standings_.Fill(reader, records.front().experiment(), results);
  return results;
}

std::vector<v1::WorkerInfo> Cluster::Workers() {
  const std::scoped_lock lock(mutex_);
  return fleet_.Describe();
}

std::vector<Roster::Running> Cluster::RunningTrials() {
  const std::scoped_lock lock(mutex_);
  std::vector<Roster::Running> trials;
  trials.reserve(roster_.running().size());
  for (const auto& [id, running] : roster_.running()) trials.push_back(running);
  return trials;
}

int64_t Cluster::WantedSlots() {
  const std::scoped_lock lock(mutex_);
  return roster_.WantedSlots();
}

}  // namespace ttq
