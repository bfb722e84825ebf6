#include "coordinator/services/metrics.h"
#include "coordinator/store/schema.h"
#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

using StoreTest = Rig;

TEST_F(StoreTest, TheLatestTwoSnapshotsAndTheBestStayOnDisk) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  Report(worker, First(worker), {Snapshot(1, 30), Snapshot(2, 10)});
  for (int step = 3; step <= 6; ++step) {
    Report(worker, First(worker), {Snapshot(step, step == 4 ? 20 : std::optional<double>())});
  }
  EXPECT_THAT(StoredFiles(), ElementsAre("2", "5", "6"));
}

TEST_F(StoreTest, MetricsStayBoundedAndKeepAnOldExperimentThatRuns) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment(1, 103));
  for (int i = 0; i < 102; ++i) Succeed(worker, First(worker));
  ASSERT_EQ(First(worker).id().trial(), "e1-t103");
  for (int i = 0; i < 25; ++i) cluster->Submit(Experiment());
  Samples samples;
  CollectStoredMetrics(store, folder.path(), samples);
  std::map<std::string, size_t> series;
  for (const prometheus::MetricFamily& family : samples.Families()) series[family.name] = family.metric.size();
  EXPECT_EQ(series["ttq_experiment_trials"], 20 * series["ttq_trials"]);
  EXPECT_EQ(series["ttq_result_error_ratio"], 100);
  EXPECT_THAT(store.LastSuccesses(1, 1), ElementsAre(testing::Property(&v1::Result::trial, "e1-t102")));
}

TEST_F(StoreTest, NoFileGoesDuringABackup) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  std::shared_ptr<void> kept = cluster->KeepBlobs();
  for (int step = 1; step <= 3; ++step) Report(worker, First(worker), {Snapshot(step)});
  EXPECT_THAT(StoredFiles(), ElementsAre("1", "2", "3"));
  kept.reset();
  EXPECT_THAT(StoredFiles(), ElementsAre("2", "3"));
}

TEST_F(StoreTest, RemovingFreesWhatNoOtherTrialNeedsAndNoIdComesBack) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment(1, 2));
  EXPECT_THAT([&] { cluster->Remove({.experiment = 1}); }, FailsWith("run `ttq cancel e1` first"));
  for (int i = 0; i < 2; ++i) Succeed(worker, First(worker));
  cluster->Detach(worker);
  v1::SubmitRequest child = Experiment();
  child.mutable_spec()->mutable_model()->set_init("e1-t1");
  cluster->Submit(child);
  EXPECT_THAT([&] { cluster->Remove({.experiment = 1}); }, FailsWith("A trial of e2 has yet to start from e1-t1"));
  EXPECT_EQ(cluster->Remove({.experiment = 1, .trial = 2}), 1);
  EXPECT_EQ(store.GetExperiment(1).trials().total(), 1);

  const Session again = Attach("w", 1);
  const v1::Assignment rank = First(again);
  EXPECT_EQ(cluster->Remove({.experiment = 1}), 1);
  EXPECT_THROW(store.GetExperiment(1), NotFoundError);
  EXPECT_THAT(StoredFiles(), ElementsAre("e1-t19"));
  cluster->Change({.experiment = 2}, Cancel);
  EXPECT_THROW(cluster->Remove({.experiment = 2}), UnavailableError);
  Report(again, rank, {Exit(v1::OUTCOME_STOPPED)});
  cluster->Remove({.experiment = 2});
  EXPECT_THAT(StoredFiles(), IsEmpty());
  EXPECT_EQ(cluster->Submit(Experiment()).experiment().id(), "e3");
}

TEST_F(StoreTest, AFailedWriteChangesNothingAndMayBeRepeated) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  const v1::Assignment rank = First(worker);
  Database other(folder.path() / kDatabaseName);
  other.RunScript("CREATE TRIGGER no_room BEFORE INSERT ON metrics BEGIN SELECT raise(FAIL, 'no room'); END");
  const auto report = [&] { Report(worker, rank, {Plan(1), Row(1, 1), Snapshot(1), Exit(v1::OUTCOME_SUCCEEDED)}); };
  EXPECT_THAT(report, FailsWith<Error>("no room"));
  EXPECT_EQ(Result().state(), v1::STATE_RUNNING);
  other.RunScript("DROP TRIGGER no_room");
  --sequence;
  report();
  EXPECT_EQ(Result().state(), v1::STATE_SUCCEEDED);
}

TEST_F(StoreTest, AMigrationIsWholeOrAbsentAndANewerVersionIsRefused) {
  cluster->Submit(Experiment());
  const fs::path path = folder.path() / "copy";
  store.CopyTo(path);
  std::vector<const char*> scripts(Migrations().begin(), Migrations().end());
  scripts.push_back("ALTER TABLE trials ADD COLUMN extra DEFAULT 7; SELECT a_mistake");
  EXPECT_THAT([&] { Database(path).Migrate(scripts); }, FailsWith<Error>("a_mistake"));
  EXPECT_EQ(Store(path).GetExperiment(1).trials().queued(), 1);
  scripts.back() = "ALTER TABLE trials ADD COLUMN extra DEFAULT 7";
  Database(path).Migrate(scripts);
  EXPECT_EQ(Database(path).Integer("SELECT extra FROM trials"), 7);
  EXPECT_THAT([&] { const Store older(path); }, FailsWith<Error>(fmt::format("has version {}", scripts.size())));
}

TEST_F(StoreTest, ABlobsNameCannotBeAPathNorItsSizeEndless) {
  EXPECT_THAT([&] { blobs.Find("../db"); }, FailsWith("64 lower-case"));
  v1::Blob huge = Upload("x");
  huge.set_size(int64_t{1} << 40);
  EXPECT_THAT([&] { const BlobStore::Writer writer(blobs, huge); }, FailsWith("over the limit"));
}

}  // namespace
}  // namespace ttq
