#include "base/known_keys.h"
#include "coordinator/cautions.h"
#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using testing::AllOf;
using testing::Contains;
using testing::HasSubstr;
using testing::Optional;

class Caution : public Rig {
 protected:
  Session AttachNew(const std::string& name) {
    return Attach(name, 1, "", "", 1, [](v1::AttachRequest& hello) {
      for (const std::string& key : KnownKeys()) hello.add_knows(key);
      hello.set_trainer_revision(1);
    });
  }
};

v1::RankEvent PlanOn(const std::string& digest) {
  v1::RankEvent event = Plan(9);
  event.mutable_plan()->set_data_digest(digest);
  return event;
}

TEST_F(Caution, AWorkerGetsNoTrialWithAKeyThatItWouldIgnore) {
  const Session old = Attach("old", 1);
  v1::SubmitRequest request = Experiment();
  request.mutable_spec()->mutable_model()->set_init("w.pt");
  request.mutable_spec()->mutable_model()->set_init_key("ema");
  (*request.mutable_files())["w.pt"] = Upload("weights");
  cluster->Submit(request);
  EXPECT_THAT(Result().message(), HasSubstr("old is too old to know model.init_key"));
  cluster->Submit(Experiment());
  EXPECT_EQ(First(old).id().trial(), "e2-t1");
  EXPECT_EQ(First(AttachNew("new")).id().trial(), "e1-t1");
  EXPECT_THAT(KnownKeys(), AllOf(Contains("quant.method=binary-connect"), Contains("quant.layers.match")));
}

TEST_F(Caution, AWorkerOfTheFirstReleaseGetsOnlyTrialsThatStoreFloatsAsItDoes) {
  const Session old = Attach("old", 1);
  v1::SubmitRequest request = Experiment();
  request.mutable_spec()->mutable_model()->set_arch("resnet18");
  request.mutable_spec()->mutable_quant()->set_float_bits(8);
  cluster->Submit(request);
  EXPECT_THAT(Result().message(), HasSubstr("old is too old to know quant.float_bits"));
  request.mutable_spec()->mutable_quant()->set_float_bits(32);
  request.mutable_spec()->mutable_quant()->set_depthwise(true);
  cluster->Submit(request);
  EXPECT_EQ(First(old).id().trial(), "e2-t1");
}

TEST_F(Caution, AClusterOfTheFirstReleaseKeepsItsDefaultForFloatsAndSaysSo) {
  const Session old = Attach("old", 1);
  v1::SubmitRequest request = Experiment();
  request.mutable_spec()->mutable_model()->set_arch("resnet18");
  cluster->Submit(request);
  EXPECT_FALSE(First(old).spec().quant().has_float_bits());
  EXPECT_THAT(Result().warnings(), testing::Contains(HasSubstr("32 bits")));
  const Session today = AttachNew("new");
  cluster->Submit(request);
  EXPECT_EQ(First(today).spec().quant().float_bits(), 8);
}

TEST_F(Caution, AWorkerOfTheFirstReleaseGetsItsDefaultForCheckpoints) {
  cluster->Submit(Experiment(1, 2));
  EXPECT_EQ(First(Attach("old", 1)).spec().train().checkpoint_every(), 200);
  EXPECT_FALSE(First(AttachNew("new")).spec().train().has_checkpoint_every());
}

TEST_F(Caution, TheOrderOfSumsIsFixedByDefaultOnCpusOnlyAndThenKept) {
  const auto on_gpus = [](v1::AttachRequest& hello) { hello.set_device(v1::DEVICE_CUDA); };
  const auto order_of = [this](const Session& worker) {
    const v1::ResourcesSpec resources = First(worker).spec().resources();
    return resources.has_fixed_order() ? std::optional(resources.fixed_order()) : std::nullopt;
  };
  cluster->Submit(Experiment(3));
  const Session cpus = Attach("cpus", 3);
  EXPECT_EQ(order_of(cpus), true);
  cluster->Detach(cpus);
  EXPECT_EQ(order_of(Attach("gpus", 3, "", "", 1, on_gpus)), true);
  cluster->Submit(Experiment(3));
  EXPECT_EQ(order_of(Attach("more", 3, "", "", 1, on_gpus)), false);
}

TEST_F(Caution, AnAddedTrialFindsTheBaselineThatALaunchHasChanged) {
  v1::SubmitRequest request = Experiment(3);
  request.mutable_spec()->mutable_pretrain()->set_steps(1);
  cluster->Submit(request);
  First(Attach("w", 3));
  v1::AddTrialsRequest more;
  (*more.add_params()->mutable_fields())["quant.sparsity"].set_number_value(0.3);
  cluster->AddTrials(1, more);
  EXPECT_EQ(store.GetExperiment(1).trials().total(), 3);
}

TEST_F(Caution, ALongTrialThatWaitedMuchForDataSaysWhatToTry) {
  const Session gpu = Attach("gpu", 1, "", "", 1, [](v1::AttachRequest& hello) { hello.set_device(v1::DEVICE_CUDA); });
  const Session cpu = Attach("cpu", 1, "", "", 1, [](v1::AttachRequest& hello) { hello.set_device(v1::DEVICE_CPU); });
  const auto train = [this](const Session& worker, double seconds, double waited) {
    v1::SubmitRequest request = Experiment();
    request.mutable_spec()->mutable_resources()->set_device(worker.worker->hello.name() == "gpu" ? v1::DEVICE_CUDA
                                                                                                 : v1::DEVICE_CPU);
    cluster->Submit(request);
    const v1::Assignment rank = First(worker);
    v1::RankEvent row = Row(1, 1);
    row.mutable_metrics()->set_images_per_second(128 / seconds);
    row.mutable_metrics()->set_data_wait_seconds(waited);
    Report(worker, rank, {row});
    Succeed(worker, rank);
    return Result(rank.id().trial());
  };
  const v1::Result starved = train(gpu, 128, 32);
  EXPECT_EQ(starved.data_wait_share(), 0.25);
  EXPECT_THAT(starved.warnings(), Contains(HasSubstr("resources.loader_threads")));
  EXPECT_TRUE(train(gpu, 128, 8).warnings().empty());
  EXPECT_TRUE(train(gpu, 8, 4).warnings().empty());
  EXPECT_TRUE(train(cpu, 128, 32).warnings().empty());
  EXPECT_FALSE(train(gpu, 128, 0).has_data_wait_share());
}

TEST_F(Caution, NoGangMixesVersions) {
  Attach("old", 1);
  AttachNew("new");
  cluster->Submit(Experiment(2));
  EXPECT_THAT(Result().message(), HasSubstr("different versions"));
  AttachNew("newer");
  EXPECT_EQ(Result().state(), v1::STATE_RUNNING);
}

TEST_F(Caution, AKeyOfALaterClientIsRefused) {
  v1::SubmitRequest request = Experiment();
  v1::TrainSpec::GetReflection()->MutableUnknownFields(request.mutable_spec()->mutable_train())->AddVarint(999, 1);
  EXPECT_THAT([&] { cluster->Submit(request); }, FailsWith("too old to know"));
}

TEST_F(Caution, ATrialThatKillsItsWorkersFailsUnlessItGetsOn) {
  cluster->Submit(Experiment());
  const auto die = [this](int number, bool gets_on) {
    const Session worker = Attach("w", 1, std::to_string(number));
    Report(worker, First(worker), {gets_on ? Snapshot(number) : Row(1, 1)});
    cluster->Detach(worker);
  };
  for (int number = 1; number <= 10; ++number) die(number, /*gets_on=*/true);
  for (int number = 11; number <= 13; ++number) die(number, /*gets_on=*/false);
  EXPECT_EQ(Result().state(), v1::STATE_QUEUED);
  die(14, /*gets_on=*/false);
  EXPECT_THAT(Result().message(), AllOf(HasSubstr("died 5 times"), HasSubstr("memory")));
  EXPECT_EQ(cluster->Resume({.experiment = 1}), 1);
}

TEST_F(Caution, TheCoordinatorsOwnStallCostsNoRankUnlessItsWorkerStaysAway) {
  Restart(std::chrono::seconds(30));
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  const v1::Assignment rank = First(worker);
  cluster->Beat(UnixMillis() - 40'000);
  cluster->Detach(worker);
  cluster->Beat(UnixMillis());
  clock_ahead = 20'000;
  EXPECT_EQ(Result().state(), v1::STATE_RUNNING);
  const Session again = Attach("w", 1);
  EXPECT_EQ(First(again).id().attempt(), rank.id().attempt());
  cluster->Detach(again);
  clock_ahead = 40'000;
  EXPECT_THAT(Result().message(), HasSubstr("did not come back"));
}

TEST_F(Caution, ATrialOnChangedDataFailsUntilThatIsPutBack) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment(1, 2));
  Report(worker, First(worker), {PlanOn("old")});
  Succeed(worker, First(worker));
  Report(worker, First(worker), {PlanOn("new"), Row(9, 1), Snapshot(9, 1), Exit(v1::OUTCOME_SUCCEEDED)});
  EXPECT_THAT(Result("e1-t2").message(), HasSubstr("has changed since e1-t1"));
  EXPECT_FALSE(Result("e1-t2").has_error());
  cluster->Resume({.experiment = 1});
  Report(worker, First(worker), {PlanOn("old")});
  Succeed(worker, First(worker));
  EXPECT_EQ(store.GetExperiment(1).state(), v1::STATE_SUCCEEDED);
}

TEST_F(Caution, APauseWithoutItsCheckpointSaysWhatIsLost) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  Report(worker, First(worker), {Snapshot(2), Row(5, 1)});
  cluster->Change({.experiment = 1}, Pause);
  Report(worker, First(worker), {Exit(v1::OUTCOME_INTERRUPTED, "No room.")});
  EXPECT_EQ(Result().message(), "Paused at step 5 without a checkpoint, so it will go on from step 2. No room.");
}

TEST(Warnings, AFloodIsCountedAndCrowdsOutNoOther) {
  v1::Result result;
  for (int i = 0; i < 100; ++i) NoteIfWarning(fmt::format("warning: Cannot read /a/{} b.png: it is empty.", i), result);
  for (const char* line : {"info: Fine", "warning: Odd", "warning: Odd"}) NoteIfWarning(line, result);
  EXPECT_EQ(result.warnings_size(), 5);
  EXPECT_EQ(result.warnings(4), "Odd");
  EXPECT_EQ(result.more_warnings(), 96);
}

TEST(Flags, AreForModelsNearChanceOrFarAboveTheirStart) {
  const auto flag = [](double error, std::optional<double> start, double guessing) {
    v1::Result result;
    result.set_state(v1::STATE_SUCCEEDED);
    result.set_error(error);
    result.set_guessing_error(guessing);
    if (start) result.set_float_error(*start);
    return FlagOf(result);
  };
  EXPECT_THAT(flag(88, {}, 90), Optional(HasSubstr("near chance")));
  EXPECT_THAT(flag(48, {}, 50), Optional(HasSubstr("near chance")));
  EXPECT_THAT(flag(29.4, 8.27, 90), Optional(HasSubstr("far above the float start's 8.27")));
  EXPECT_EQ(flag(9.6, 8.27, 90), std::nullopt);
  EXPECT_EQ(flag(3, 1, 90), std::nullopt);
  EXPECT_EQ(flag(55, 42, 99.9), std::nullopt);
  EXPECT_EQ(flag(0, {}, 0), std::nullopt);
}

}  // namespace
}  // namespace ttq
