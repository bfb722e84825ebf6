#pragma once

#include "base/clock.h"
#include "base/sha256.h"
#include "coordinator/cluster/cluster.h"
#include "tests/errors.h"

namespace ttq {

inline v1::RankEvent Exit(v1::Outcome outcome, const std::string& message = "") {
  v1::RankEvent event;
  event.mutable_exit()->set_outcome(outcome);
  event.mutable_exit()->set_message(message);
  return event;
}

inline v1::RankEvent Row(int64_t step, double loss) {
  v1::RankEvent event;
  event.mutable_metrics()->set_step(step);
  event.mutable_metrics()->set_loss(loss);
  event.mutable_metrics()->set_error(12);
  return event;
}

inline v1::RankEvent Plan(int64_t steps) {
  v1::RankEvent event;
  event.mutable_plan()->set_total_steps(steps);
  event.mutable_plan()->set_float_validation_error(10);
  return event;
}

inline v1::SubmitRequest Experiment(int ranks = 1, int trials = 1, int priority = 0) {
  v1::SubmitRequest request;
  v1::Spec& spec = *request.mutable_spec();
  spec.mutable_model()->set_arch("resnet8");
  spec.mutable_data()->set_path("/data");
  spec.mutable_resources()->set_ranks(ranks);
  spec.mutable_resources()->set_priority(priority);
  spec.mutable_search()->set_seeds(trials);
  return request;
}

// A real cluster and store, with the workers played by hand.
class Rig : public testing::Test {
 protected:
  using Session = Cluster::Session;

  Session Attach(const std::string& name, int slots, const std::string& instance = "", const std::string& hardware = "",
                 int threads = 1, const std::function<void(v1::AttachRequest&)>& amend = nullptr) {
    v1::AttachRequest hello;
    hello.set_name(name);
    hello.set_instance(name + instance);
    hello.set_slots(slots);
    hello.set_hardware(hardware);
    hello.set_threads_per_slot(threads);
    if (amend) amend(hello);
    const Session session = cluster->Attach(hello, "127.0.0.1", [] {});
    v1::ReportDataRequest data;
    data.set_name(name);
    data.set_instance(hello.instance());
    data.add_data()->mutable_location()->set_path("/data");
    cluster->ReportData(data);
    return session;
  }

  // As the worker has them once the cluster has scheduled.
  const v1::AttachResponse& Orders(const Session& session) {
    cluster->Tick(UnixMillis() + clock_ahead);
    v1::AttachResponse& known = known_orders[session.worker];
    known = cluster->TakeOrders(session).value_or(known);
    return known;
  }

  v1::Assignment First(const Session& session) {
    if (Orders(session).assignments().empty()) throw Error("{} has no work.", session.worker->hello.name());
    return Orders(session).assignments(0);
  }

  // Returns whether it was taken.
  bool Report(const Session& from, const v1::Assignment& rank, const std::vector<v1::RankEvent>& events) {
    v1::ReportRankRequest request;
    *request.mutable_id() = rank.id();
    request.set_instance(from.worker->hello.instance());
    request.set_sequence(++sequence);
    request.mutable_events()->Add(events.begin(), events.end());
    return !cluster->ReportRank(request).stale();
  }

  v1::Blob Upload(const std::string& content) const {
    v1::Blob blob;
    blob.set_sha256(Sha256().Add(content).Finish());
    blob.set_size(std::ssize(content));
    BlobStore::Writer writer(blobs, blob);
    writer.Add(content);
    writer.Commit();
    return blob;
  }

  // Its files hold `label` and the step.
  v1::RankEvent Snapshot(int64_t step, std::optional<double> error = {}, const std::string& label = "") const {
    v1::RankEvent event;
    v1::Snapshot& snapshot = *event.mutable_snapshot();
    *snapshot.mutable_checkpoint() = *snapshot.mutable_model() = Upload(label + std::to_string(step));
    snapshot.set_step(step);
    if (error) snapshot.set_error(*error);
    if (error) snapshot.set_validation_error(*error);
    return event;
  }

  void Succeed(const Session& worker, const v1::Assignment& rank, double error = 12) {
    if (rank.id().rank() == 0) {
      v1::RankEvent last = Snapshot(9, error, rank.id().trial());
      last.mutable_snapshot()->set_sparsity(rank.spec().quant().sparsity());
      Report(worker, rank, {Plan(9), last});
    }
    Report(worker, rank, {Exit(v1::OUTCOME_SUCCEEDED)});
  }

  v1::Result Result(const std::string& trial = "e1-t1") {
    cluster->Tick(UnixMillis() + clock_ahead);
    return cluster->ResultOf(store.GetTrial(Id::Parse(trial).value_or(Id())));
  }

  std::set<std::string> StoredFiles() {
    cluster->Tick(UnixMillis() + clock_ahead);
    std::set<std::string> contents;
    for (const fs::directory_entry& file : fs::directory_iterator(folder.path() / "blobs")) {
      contents.insert(ReadFile(file));
    }
    return contents;
  }

  void Restart(std::chrono::milliseconds reattach_time = std::chrono::hours(1000)) {
    cluster = std::make_unique<Cluster>(store, blobs, reattach_time);
  }

  TempFolder folder;
  Store store{folder.path() / kDatabaseName};
  BlobStore blobs{folder.path() / kBlobsName};
  std::unique_ptr<Cluster> cluster = std::make_unique<Cluster>(store, blobs, std::chrono::milliseconds(0));
  std::map<std::shared_ptr<AttachedWorker>, v1::AttachResponse> known_orders;
  int64_t sequence = 0;
  int64_t clock_ahead = 0;
};

}  // namespace ttq
