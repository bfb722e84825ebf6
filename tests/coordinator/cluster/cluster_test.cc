#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

using ClusterTest = Rig;

constexpr Id kFirst = {.experiment = 1, .trial = 1};

TEST_F(ClusterTest, ARepeatedSubmitMakesOneExperiment) {
  v1::SubmitRequest request = Experiment();
  EXPECT_EQ(cluster->Submit(request).experiment().id(), "e1");
  EXPECT_EQ(cluster->Submit(request).experiment().id(), "e2");
  request.set_request_key("key");
  EXPECT_EQ(cluster->Submit(request).experiment().id(), "e3");
  EXPECT_EQ(cluster->Submit(request).experiment().id(), "e3");
}

TEST_F(ClusterTest, TheCauseIsTheRankThatFailedNotTheOneThatNoticed) {
  const Session worker = Attach("w", 2);
  cluster->Submit(Experiment(2));
  const v1::AttachResponse orders = Orders(worker);
  Report(worker, orders.assignments(0), {Row(1, 2), Exit(v1::OUTCOME_PEER_FAILED, "connection reset")});
  EXPECT_TRUE(First(worker).stop());
  Report(worker, orders.assignments(1), {Exit(v1::OUTCOME_DIVERGED, "diverged")});
  EXPECT_EQ(Result().state(), v1::STATE_FAILED);
  EXPECT_EQ(Result().message(), "diverged");
  EXPECT_FALSE(Result().has_error());
  EXPECT_EQ(cluster->Change(kFirst, Resume), 0);
}

TEST_F(ClusterTest, ALostWorkersTrialResumesElsewhereAndTheWorkerCannotWriteAgain) {
  const Session lost = Attach("a", 1);
  cluster->Submit(Experiment());
  const v1::Assignment first = First(lost);
  Report(lost, first, {Row(1, 1), Snapshot(1), Row(2, 2)});
  const Session other = Attach("b", 1);
  cluster->Detach(lost);
  const v1::Assignment second = First(other);
  EXPECT_EQ(second.checkpoints(0).sha256(), Sha256().Add("1").Finish());
  EXPECT_TRUE(Report(other, second, {Row(2, 3)}));
  EXPECT_FALSE(Report(lost, first, {Row(2, 4)}));
  EXPECT_FALSE(Report(lost, second, {Row(2, 4)}));
  const std::vector<v1::MetricsRow> rows = store.Metrics(kFirst, 0).items;
  ASSERT_EQ(rows.size(), 2);
  EXPECT_EQ(rows[1].loss(), 3);
  EXPECT_EQ(Result().restarts(), 1);
}

TEST_F(ClusterTest, ARepeatedReportIsStoredOnce) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  const size_t before = store.Logs(kFirst, 0).items.size();
  v1::RankEvent line;
  line.mutable_log()->set_text("once");
  for (int i = 0; i < 2; ++i, --sequence) EXPECT_TRUE(Report(worker, First(worker), {line}));
  EXPECT_EQ(store.Logs(kFirst, 0).items.size(), before + 1);
}

TEST_F(ClusterTest, ACancelledTrialHoldsItsSlotUntilItsRankHasEnded) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  cluster->Submit(Experiment());
  EXPECT_EQ(cluster->Change({.experiment = 1}, Cancel), 1);
  ASSERT_EQ(Orders(worker).assignments_size(), 1);
  Report(worker, First(worker), {Exit(v1::OUTCOME_STOPPED)});
  EXPECT_EQ(First(worker).id().trial(), "e2-t1");
  EXPECT_EQ(Result().state(), v1::STATE_CANCELLED);
}

TEST_F(ClusterTest, TrialsWaitForTheirBaselineAndFailWithIt) {
  const Session worker = Attach("w", 2);
  v1::SubmitRequest request = Experiment();
  request.mutable_spec()->mutable_pretrain();
  request.mutable_spec()->mutable_resources()->set_max_retries(0);
  cluster->Submit(request);
  EXPECT_THAT(Result("e1-t2").message(), HasSubstr("Waiting for e1-t1"));
  Report(worker, First(worker), {Exit(v1::OUTCOME_CRASHED, "Out of memory.")});
  EXPECT_EQ(Result().message(), "Gave up after 1 attempt. Rank 0 on w: Out of memory.");
  EXPECT_THAT(Result("e1-t2").message(), HasSubstr("It starts from e1-t1, which failed."));
}

TEST_F(ClusterTest, ARankThatEndsWithoutItsLastSnapshotHasNotSucceeded) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  Report(worker, First(worker), {Exit(v1::OUTCOME_SUCCEEDED)});
  EXPECT_EQ(Result().state(), v1::STATE_QUEUED);
}

TEST_F(ClusterTest, AfterARestartOnlyTheSameWorkerProcessKeepsItsRanks) {
  Attach("w", 1);
  cluster->Submit(Experiment());
  Restart();
  EXPECT_EQ(Orders(Attach("w", 1)).assignments(0).id().attempt(), 1);
  EXPECT_THAT([&] { Attach("w", 1, "twin"); }, FailsWith<UnavailableError>("Another worker is named w"));
  Restart();
  EXPECT_EQ(Orders(Attach("w", 1, "restarted")).assignments(0).id().attempt(), 2);
  Restart(std::chrono::seconds(0));
  EXPECT_THAT(Result().message(), HasSubstr("did not come back"));
}

TEST_F(ClusterTest, AHigherPriorityPreemptsThroughACheckpointAtNoCostInRetries) {
  const Session worker = Attach("w", 1);
  v1::SubmitRequest patient = Experiment();
  patient.mutable_spec()->mutable_resources()->set_max_retries(0);
  cluster->Submit(patient);
  cluster->Submit(Experiment(1, 1, 5));
  EXPECT_THAT(Result("e2-t1").message(), HasSubstr("making way"));
  ASSERT_TRUE(First(worker).suspend());
  EXPECT_FALSE(First(worker).stop());
  Report(worker, First(worker), {Snapshot(4), Exit(v1::OUTCOME_INTERRUPTED)});
  EXPECT_EQ(Result().message(), "Waiting for 1 free slot. Pre-empted by e2.");
  Succeed(worker, First(worker));
  EXPECT_EQ(First(worker).checkpoints(0).sha256(), Sha256().Add("4").Finish());
}

TEST_F(ClusterTest, APausedTrialKeepsItsLastCheckpointAndNoSlot) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment(1, 2));
  EXPECT_EQ(cluster->Change({.experiment = 1}, Pause), 2);
  ASSERT_TRUE(First(worker).suspend());
  Report(worker, First(worker), {Snapshot(4), Exit(v1::OUTCOME_INTERRUPTED)});
  EXPECT_EQ(Orders(worker).assignments_size(), 0);
  EXPECT_EQ(store.GetExperiment(1).state(), v1::STATE_PAUSED);
  EXPECT_EQ(cluster->Change({.experiment = 1}, Resume), 2);
  EXPECT_EQ(First(worker).checkpoints_size(), 1);
}

TEST_F(ClusterTest, LargeGangsAndSmallOnesTakeTurns) {
  const Session worker = Attach("w", 4);
  cluster->Submit(Experiment(1, 100));
  cluster->Submit(Experiment(4, 3));
  std::string order;
  for (std::set<std::string> seen; store.GetExperiment(2).state() != v1::STATE_SUCCEEDED && order.size() < 50;) {
    const v1::Assignment oldest = First(worker);
    if (seen.insert(oldest.id().trial()).second) order += oldest.id().trial()[1];
    Succeed(worker, oldest);
  }
  // e1 filled the worker before e2 came, and had then waited longer.
  EXPECT_EQ(order,
            "1111"
            "11112"
            "11112"
            "11112");
}

TEST_F(ClusterTest, CrashesAreRetriedAfterABackOffAndTheSecondElsewhere) {
  const Session bad = Attach("a", 1);
  const Session good = Attach("b", 1);
  cluster->Submit(Experiment());
  for (int crash = 0; crash < 2; ++crash) {
    Report(bad, First(bad), {Exit(v1::OUTCOME_CRASHED)});
    clock_ahead = -1000;
    EXPECT_THAT(Result().message(), HasSubstr("Waiting a moment"));
    clock_ahead = 5000;
  }
  EXPECT_EQ(First(good).id().attempt(), 3);
}

TEST_F(ClusterTest, AWorkerThatFailsEverythingGetsNoWorkForAWhile) {
  const Session bad = Attach("a", 1);
  const Session good = Attach("b", 1);
  cluster->Submit(Experiment(1, 9));
  clock_ahead = -60'000;
  for (int crash = 0; crash < 3; ++crash) Report(bad, First(bad), {Exit(v1::OUTCOME_CRASHED)});
  clock_ahead = 60'000;
  EXPECT_EQ(Orders(bad).assignments_size(), 0);
  EXPECT_THAT(cluster->Workers()[0].message(), HasSubstr("3 trials in a row"));
  clock_ahead = 660'000;
  EXPECT_EQ(Orders(bad).assignments_size(), 1);
}

TEST_F(ClusterTest, AWorkerWithABadCopyOfTheDataCannotDrainTheQueue) {
  const Session good = Attach("a", 1);
  const Session bad = Attach("b", 1);
  cluster->Submit(Experiment(1, 9));
  Report(good, First(good), {Row(1, 1)});
  while (!Orders(bad).assignments().empty()) Report(bad, First(bad), {Exit(v1::OUTCOME_BAD_INPUT)});
  EXPECT_EQ(store.GetExperiment(1).trials().failed(), 3);
}

TEST_F(ClusterTest, AGangWhoseLinkStaysCutMoves) {
  const std::array workers = {Attach("a", 1), Attach("b", 1), Attach("c", 1)};
  cluster->Submit(Experiment(2));
  for (int attempt = 0; attempt < 2; ++attempt, clock_ahead = 60'000) {
    for (const Session& worker : std::span(workers).first(2)) {
      Report(worker, First(worker), {Exit(v1::OUTCOME_PEER_FAILED)});
    }
  }
  EXPECT_EQ(First(workers[2]).id().attempt(), 3);
}

TEST_F(ClusterTest, TrialsThatCrashAnywhereBlameNoWorker) {
  const std::array workers = {Attach("a", 1), Attach("b", 1)};
  cluster->Submit(Experiment(1, 6));
  for (int round = 0; round < 100 && store.GetExperiment(1).state() != v1::STATE_FAILED; ++round) {
    clock_ahead = 60'000;
    const Session& worker = workers.at(round % 2);
    if (!Orders(worker).assignments().empty()) Report(worker, First(worker), {Exit(v1::OUTCOME_CRASHED)});
  }
  EXPECT_EQ(store.GetExperiment(1).trials().failed(), 6);
  cluster->Submit(Experiment(1, 2));
  for (const Session& worker : workers) EXPECT_EQ(Orders(worker).assignments_size(), 1);
}

TEST_F(ClusterTest, ATrialGoesOnWithItsHardwareAndThreadsIfItCan) {
  const Session first = Attach("a", 1, "", "AVX2", 3);
  cluster->Submit(Experiment());
  Report(first, First(first), {Snapshot(1)});
  const Session unlike = Attach("b", 1, "", "AVX-512", 5);
  const Session alike = Attach("c", 1, "", "AVX2", 8);
  cluster->Detach(first);
  EXPECT_EQ(First(alike).threads(), 3);
  cluster->Detach(alike);
  EXPECT_EQ(First(unlike).threads(), 5);
  EXPECT_THAT(store.Logs(kFirst, 0).items,
              testing::Contains(testing::Property(&v1::LogLine::text, HasSubstr("round differently"))));
}

TEST_F(ClusterTest, ALeavingWorkerGetsNoMoreWork) {
  const Session worker = Attach("w", 1);
  v1::LeaveRequest request;
  request.set_name("w");
  request.set_instance("w");
  cluster->Leave(request);
  cluster->Submit(Experiment());
  EXPECT_THAT(Orders(worker).assignments(), ElementsAre());
}

}  // namespace
}  // namespace ttq
