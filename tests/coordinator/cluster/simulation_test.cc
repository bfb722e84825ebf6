#include "base/random.h"
#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

constexpr int kSteps = 3;
constexpr int kWorkers = 5;
// From this seed on, the workers have GPUs. A letter is a slot's GPU, and some are shared within and between workers.
constexpr int kFirstSeedOnGpus = 12;
constexpr std::array<std::string_view, kWorkers> kGpus = {"pp", "pq", "rsrs", "t", "tuu"};

// Seeded random events against the real cluster, with its invariants checked after each.
// NOLINTNEXTLINE(misc-multiple-inheritance): GoogleTest's way to give a fixture a parameter.
class Simulation : public Rig, public testing::WithParamInterface<int> {
 protected:
  int Below(int64_t limit) { return static_cast<int>(random.Below(limit)); }

  void Join(int number) {
    const std::string name(1, static_cast<char>('a' + number));
    if (workers.contains(name)) return;
    const auto add_gpus = [number](v1::AttachRequest& hello) {
      if (GetParam() < kFirstSeedOnGpus) return;
      for (const char gpu : kGpus.at(number)) hello.add_gpus()->set_uuid(std::string(1, gpu));
      hello.set_slots(hello.gpus_size());
    };
    workers[name] =
        Attach(name, 1 + (number % 3), std::to_string(instances[name]), number < 3 ? "one" : "other", 1, add_gpus);
  }

  void Lose(const std::string& name) {
    cluster->Detach(workers.extract(name).mapped());
    instances[name] += Below(2);
  }

  // Does what a worker would next do about the rank.
  void Work(const Session& worker, const v1::Assignment& rank) {
    const Id id = Id::Parse(rank.id().trial()).value_or(Id());
    const v1::TrialRecord record = store.GetTrial(id);
    const int64_t step = record.snapshots().empty() ? 0 : record.snapshots(0).step();
    if (rank.stop() || rank.suspend()) {
      Report(worker, rank, {Exit(rank.stop() ? v1::OUTCOME_STOPPED : v1::OUTCOME_INTERRUPTED)});
    } else if (step == kSteps) {
      Report(worker, rank, {Exit(v1::OUTCOME_SUCCEEDED)});
    } else if (rank.id().rank() == 0) {
      Report(worker, rank, {Plan(kSteps), Row(step + 1, 1), Snapshot(step + 1, {}, rank.id().trial())});
    }
  }

  void ActOnARank(const Session& worker) {
    const v1::AttachResponse orders = Orders(worker);
    if (orders.assignments().empty()) return;
    const v1::Assignment& rank = orders.assignments(Below(orders.assignments_size()));
    seen.emplace_back(worker, rank);
    if (Below(8) > 0) {
      Work(worker, rank);
    } else {
      Report(worker, rank, {Row(kSteps, 2), Exit(v1::OUTCOME_CRASHED)});
    }
  }

  void Happen() {
    const int dice = Below(100);
    const Id some_experiment{.experiment = 1 + Below(experiments)};
    if (dice < 4) {
      cluster->Submit(Experiment(1 + Below(4), 1 + Below(3), Below(3)));
      ++experiments;
    } else if (dice < 12 || workers.empty()) {
      Join(Below(kWorkers));
    } else if (dice < 15) {
      Lose(std::string(std::next(workers.begin(), Below(std::ssize(workers)))->first));
    } else if (dice < 22) {
      cluster->Change(some_experiment, std::array{Pause, Cancel, Resume, Resume, Resume}.at(Below(5)));
    } else if (dice < 24) {
      Restart();
      for (const auto& [name, session] : std::exchange(workers, {})) Join(name[0] - 'a');
    } else if (dice < 28 && !seen.empty()) {
      WriteLate();
    } else {
      ActOnARank(std::next(workers.begin(), Below(std::ssize(workers)))->second);
    }
    clock_ahead += 1000;
  }

  void WriteLate() {
    const auto& [worker, rank] = seen[Below(std::ssize(seen))];
    const v1::TrialRecord record = store.GetTrial(Id::Parse(rank.id().trial()).value_or(Id()));
    if (record.has_attempt() && record.attempts() == rank.id().attempt()) return;
    EXPECT_FALSE(Report(worker, rank, {Row(99, 0)}));
  }

  void CheckGang(const v1::TrialRecord& record, std::map<std::string, int>& ranks_ordered) {
    EXPECT_EQ(record.attempt().ranks_size(), record.spec().resources().ranks());
    std::set<bool> kinds;
    for (const v1::RankRecord& rank : record.attempt().ranks()) {
      kinds.insert(rank.info().worker() < "d");
      if (!rank.has_exit()) --ranks_ordered[record.result().trial()];
    }
    EXPECT_EQ(kinds.size(), 1);
    if (const std::string& why = record.attempt().suspension(); why.starts_with("Pre-empted by e")) {
      ++preemptions_seen;
      EXPECT_GT(store.GetSubmission(std::stoi(why.substr(15))).spec().resources().priority(),
                record.spec().resources().priority());
    }
  }

  void CheckGangsHaveWholeGpus() {
    std::map<std::string, std::vector<int>> ranks_of_trials_on;
    for (const auto& [name, worker] : workers) {
      for (const v1::Assignment& rank : Orders(worker).assignments()) {
        ranks_of_trials_on[worker.worker->hello.gpus(rank.slot()).uuid()].push_back(rank.spec().resources().ranks());
      }
    }
    for (const auto& [gpu, ranks] : ranks_of_trials_on) {
      EXPECT_TRUE(ranks.size() == 1 || std::ranges::max(ranks) == 1) << gpu;
    }
  }

  void CheckInvariants() {
    if (GetParam() >= kFirstSeedOnGpus) CheckGangsHaveWholeGpus();
    std::map<std::string, int> ranks_ordered;
    for (const auto& [name, worker] : workers) {
      std::set<int> taken;
      for (const v1::Assignment& rank : Orders(worker).assignments()) {
        EXPECT_TRUE(taken.insert(rank.slot()).second && rank.slot() < worker.worker->hello.slots());
        ++ranks_ordered[rank.id().trial()];
      }
    }
    const bool is_idle = cluster->RunningTrials().empty();
    for (int experiment = 1; experiment <= experiments; ++experiment) {
      int64_t queued = 0;
      store.ForEachTrial({.experiment = experiment}, [&](const v1::TrialRecord& record) {
        if (record.has_attempt()) CheckGang(record, ranks_ordered);
        EXPECT_TRUE(record.result().state() != v1::STATE_RUNNING || record.has_attempt());
        if (record.result().state() != v1::STATE_QUEUED) return;
        ++queued;
        if (workers.empty()) return;
        const std::string reason = cluster->ResultOf(record).message();
        EXPECT_THAT(reason, testing::StartsWith("Waiting"));
        // Nothing waits for a slot while all are free.
        EXPECT_FALSE(is_idle && reason.find("free slot") != std::string::npos) << reason;
      });
      EXPECT_EQ(store.GetExperiment(experiment).trials().queued(), queued);
    }
    // Each rank that is believed to run has been ordered, and no other.
    for (const auto& [trial, difference] : ranks_ordered) EXPECT_EQ(difference, 0) << trial;
  }

  void LetAllFinish() {
    for (int number = 0; number < kWorkers; ++number) Join(number);
    for (int round = 0; round < 1000 && store.CountAllTrials().succeeded() < store.CountAllTrials().total(); ++round) {
      clock_ahead += 100'000;
      for (int experiment = 1; experiment <= experiments; ++experiment) {
        cluster->Change({.experiment = experiment}, Resume);
      }
      for (const auto& [name, worker] : workers) {
        const v1::AttachResponse orders = Orders(worker);
        for (const v1::Assignment& rank : orders.assignments()) Work(worker, rank);
      }
    }
  }

  Random random{Purpose::kOrder, {static_cast<uint64_t>(GetParam())}};
  std::map<std::string, Session> workers;
  std::map<std::string, int> instances;
  std::vector<std::pair<Session, v1::Assignment>> seen;
  int experiments = 0;
  int preemptions_seen = 0;
};

TEST_P(Simulation, KeepsTheInvariantsAndEndsWithEveryStepOnce) {
  // So that each sequence has a pre-emption to check.
  Join(0);
  for (const int priority : {0, 2}) {
    cluster->Submit(Experiment(1, 2, priority));
    ++experiments;
    CheckInvariants();
  }
  EXPECT_GT(preemptions_seen, 0);
  for (int event = 0; event < 300 && !HasFailure(); ++event) {
    Happen();
    CheckInvariants();
  }
  LetAllFinish();
  const v1::TrialCounts counts = store.CountAllTrials();
  EXPECT_EQ(counts.succeeded(), counts.total());
  EXPECT_EQ(StoredFiles().size(), 2 * counts.total());
  for (int experiment = 1; experiment <= experiments; ++experiment) {
    store.ForEachTrial({.experiment = experiment}, [&](const v1::TrialRecord& record) {
      const std::vector<v1::MetricsRow> rows = store.Metrics(IdOf(record), 0).items;
      EXPECT_EQ(rows.size(), kSteps);
    });
  }
}

INSTANTIATE_TEST_SUITE_P(Seed, Simulation, testing::Range(0, 24));

}  // namespace
}  // namespace ttq
