#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class SearchTest : public Rig {
 protected:
  void SubmitSearch(v1::Searcher method, const std::vector<double>& sparsities, int rates = 1) {
    v1::SubmitRequest request = Experiment();
    v1::Spec& spec = *request.mutable_spec();
    spec.mutable_search()->set_method(method);
    spec.mutable_model()->set_init("start.pt");
    (*request.mutable_files())["start.pt"] = Upload("weights");
    if (!sparsities.empty()) spec.add_sweep()->set_key("quant.sparsity");
    for (const double sparsity : sparsities) spec.mutable_sweep(0)->add_values()->set_number_value(sparsity);
    if (rates > 1) spec.add_sweep()->set_key("train.lr");
    for (int rate = 1; rates > 1 && rate <= rates; ++rate) spec.mutable_sweep(1)->add_values()->set_number_value(rate);
    cluster->Submit(request);
  }

  // Takes the next trial to the first rung, and to its end if it may go on. Returns whether it might.
  bool GoesOn(double error) {
    const Session worker = Attach("w", 1);
    const v1::Assignment rank = First(worker);
    v1::RankEvent rung = Snapshot(1, error, rank.id().trial());
    rung.mutable_snapshot()->set_rung(1);
    rung.mutable_snapshot()->set_sparsity(rank.spec().quant().sparsity());
    Report(worker, rank, {rung});
    const bool goes_on = !First(worker).stop();
    Succeed(worker, rank);
    Restart();
    return goes_on;
  }

  // Runs the budget search on a network whose error is the float one up to `edge`, and 5 points more beyond.
  std::vector<double> SparsitiesTried(double edge) {
    std::vector<double> tried;
    while (store.GetExperiment(1).state() != v1::STATE_SUCCEEDED) {
      const Session worker = Attach("w", 4);
      EXPECT_EQ(Orders(worker).assignments_size(), 1);
      tried.push_back(First(worker).spec().quant().sparsity());
      Succeed(worker, First(worker), tried.back() <= edge ? 11 : 15);
      Restart();
    }
    return tried;
  }
};

TEST_F(SearchTest, AshaLetsTheBestThirdOfEachSparsityGoOn) {
  SubmitSearch(v1::SEARCHER_ASHA, {0.4, 0.9}, 4);
  std::vector<bool> went_on;
  // Of 1, 2, 3 and 4 trials, a third rounded up is 1, 1, 1 and 2. The sparse ones are all worse, and compete apart.
  for (const double error : {10, 12, 9, 9, 30, 25, 28, 26}) went_on.push_back(GoesOn(error));
  EXPECT_THAT(went_on, ElementsAre(true, false, true, true, true, true, false, true));
  EXPECT_EQ(Result("e1-t2").state(), v1::STATE_STOPPED);
  EXPECT_EQ(store.GetExperiment(1).state(), v1::STATE_SUCCEEDED);
  EXPECT_EQ(store.GetTrial({.experiment = 1, .trial = 2}).snapshots(0).step(), 1);
}

TEST_F(SearchTest, AshaNeverStopsATrialOnTheFront) {
  SubmitSearch(v1::SEARCHER_ASHA, {0.5, 0.52, 0.54, 0.51});
  for (const double error : {10, 11, 12}) EXPECT_TRUE(GoesOn(error));
  EXPECT_FALSE(GoesOn(13));
}

TEST_F(SearchTest, AStoppedTrialGoesOnOnlyIfItIsNamed) {
  SubmitSearch(v1::SEARCHER_ASHA, {0.4}, 2);
  GoesOn(10);
  ASSERT_FALSE(GoesOn(20));
  EXPECT_EQ(cluster->Change({.experiment = 1}, Resume), 0);
  EXPECT_EQ(cluster->Change({.experiment = 1, .trial = 2}, ResumeEvenIfStopped), 1);
  EXPECT_TRUE(GoesOn(20));
}

TEST_F(SearchTest, TheBudgetFindsItsEdgeToAPercent) {
  SubmitSearch(v1::SEARCHER_BUDGET, {});
  EXPECT_THAT(SparsitiesTried(0.71), ElementsAre(0.5, 0.75, 0.63, 0.69, 0.72, 0.71));
  EXPECT_TRUE(Result("e1-t6").within_budget());
  EXPECT_FALSE(Result("e1-t5").within_budget());
}

TEST_F(SearchTest, TheBudgetTakesAListAndMayFindNothing) {
  SubmitSearch(v1::SEARCHER_BUDGET, {0.8, 0.2, 0.6, 0.4});
  EXPECT_THAT(SparsitiesTried(0.1), ElementsAre(0.6, 0.4, 0.2));
}

TEST_F(SearchTest, AddedTrialsShareTheBaselineAndARepeatAddsNothing) {
  v1::SubmitRequest submission = Experiment();
  submission.mutable_spec()->mutable_pretrain();
  cluster->Submit(submission);
  v1::AddTrialsRequest request;
  request.set_request_key("key");
  auto& params = *request.add_params()->mutable_fields();
  params["quant.sparsity"].set_number_value(0.7);
  for (int i = 0; i < 2; ++i) EXPECT_THAT(cluster->AddTrials(1, request).trials(), ElementsAre("e1-t3"));
  EXPECT_THAT(Result("e1-t3").message(), HasSubstr("Waiting for e1-t1"));
  EXPECT_EQ(store.GetTrial({.experiment = 1, .trial = 3}).spec().quant().sparsity(), 0.7);

  request.clear_request_key();
  params["model.arch"].set_string_value("resnet14");
  EXPECT_THAT(cluster->AddTrials(1, request).trials(), ElementsAre("e1-t5"));
  EXPECT_TRUE(Result("e1-t4").pretrain());
  params["quant.sparsity"].set_number_value(70);
  EXPECT_THAT([&] { cluster->AddTrials(1, request); }, FailsWith("quant.sparsity is 70"));
  EXPECT_EQ(store.GetExperiment(1).trials().total(), 5);
}

}  // namespace
}  // namespace ttq
