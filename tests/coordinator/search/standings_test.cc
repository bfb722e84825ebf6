#include "coordinator/search/standings.h"

#include <cmath>

#include "base/random.h"
#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using Results = std::vector<v1::Result>;

// A sparsity of 0 makes a float trial.
v1::Result Success(double sparsity, double error, int64_t seed = 1) {
  v1::Result result;
  (*result.mutable_params()->mutable_fields())["quant.sparsity"].set_number_value(sparsity);
  (*result.mutable_params()->mutable_fields())["train.seed"].set_number_value(static_cast<double>(seed));
  result.set_state(v1::STATE_SUCCEEDED);
  result.set_method(sparsity == 0 ? v1::METHOD_NONE : v1::METHOD_TTQ);
  result.set_sparsity(sparsity);
  result.set_error(error);
  return result;
}

// For each: '*' on the front, '-' behind it, and ' ' if it is not compared.
std::string Marks(const Results& results) {
  std::string marks;
  for (const v1::Result& result : results) marks += result.has_pareto() ? "-*"[result.pareto() ? 1 : 0] : ' ';
  return marks;
}

TEST(Standings, TheFrontHoldsWhatNoOtherBeatsInBoth) {
  Results results = {Success(0.2, 9),   Success(0.4, 8),  Success(0.40001, 8.5), Success(0.6, 9.5),
                     Success(0.7, 9.5), Success(0.9, 20), Success(0.95, 1),      Success(0, 1)};
  results[6].set_state(v1::STATE_STOPPED);
  SetStandings(results);
  EXPECT_EQ(Marks(results), "-*--**  ");
}

TEST(Standings, SeedsCountByTheirMeans) {
  Results results = {Success(0.5, 7, 1), Success(0.5, 9, 2), Success(0.5, 14, 3), Success(0.6, 9.5),
                     Success(0.5, 1, 4)};
  results[4].set_state(v1::STATE_RUNNING);
  SetStandings(results);
  EXPECT_EQ(Marks(results), "---* ");
  EXPECT_EQ(results[0].seeds(), 3);
  EXPECT_EQ(results[0].error_mean(), 10);
  EXPECT_DOUBLE_EQ(results[0].error_std(), std::sqrt(13));
  EXPECT_FALSE(results[3].has_seeds() || results[4].has_seeds());

  results[1].set_state(v1::STATE_QUEUED);
  results[2].set_error(std::nan(""));
  SetStandings(results);
  EXPECT_EQ(Marks(results), "*  * ");
  EXPECT_TRUE(std::ranges::none_of(results, &v1::Result::has_seeds));
}

TEST(Standings, FloatTrialsHaveMeansAndBaselinesHaveNothing) {
  Results results = {Success(0, 4, 1), Success(0, 6, 2), Success(0, 20, 3)};
  results[2].set_pretrain(true);
  SetStandings(results);
  EXPECT_EQ(Marks(results), "   ");
  EXPECT_EQ(results[1].error_mean(), 5);
  EXPECT_FALSE(results[2].has_seeds());
}

// By the definition, pair by pair. The errors are whole numbers, so their means are exact.
std::string ExpectedMarks(const Results& results) {
  std::map<double, std::pair<double, double>> sums;
  for (const v1::Result& result : results) {
    if (result.state() != v1::STATE_SUCCEEDED) continue;
    sums[result.sparsity()].first += result.error();
    ++sums[result.sparsity()].second;
  }
  const auto mean = [&](double sparsity) { return sums[sparsity].first / sums[sparsity].second; };
  std::string marks(results.size(), ' ');
  for (size_t i = 0; i < results.size(); ++i) {
    if (results[i].state() != v1::STATE_SUCCEEDED) continue;
    const double own = results[i].sparsity();
    const auto beats = [&](const auto& other) { return other.first > own && mean(other.first) <= mean(own); };
    marks[i] = std::ranges::any_of(sums, beats) ? '-' : '*';
  }
  return marks;
}

TEST(Standings, FollowRandomChanges) {
  Random random(Purpose::kAugmentation, {1});
  Standings standings;
  Results results(12);
  for (int round = 0; round < 300; ++round) {
    for (int64_t changes = random.Below(4); changes >= 0; --changes) {
      const int64_t trial = random.Below(12);
      if (random.Below(3) == 0) {
        results[trial].Clear();
        standings.Erase(trial);
      } else {
        results[trial] = Success(static_cast<double>(1 + random.Below(7)) / 8, std::floor(5 * random.Uniform()), trial);
        standings.Put(trial, results[trial]);
      }
    }
    for (v1::Result& result : results) standings.Fill(result);
    ASSERT_EQ(Marks(results), ExpectedMarks(results)) << "in round " << round;
  }
}

class StandingsOfACluster : public Rig {
 protected:
  // Submits one setting, with a seed for each error, and runs them.
  void RunSeeds(const std::vector<double>& errors) {
    cluster->Submit(Experiment(1, static_cast<int>(errors.size())));
    for (const double error : errors) Succeed(worker, First(worker), error);
  }

  double MeanSeenByTheFirst() {
    const v1::TrialRecord first = store.GetTrial({.experiment = 1, .trial = 1});
    return cluster->ResultsOf({&first, 1}, store).front().error_mean();
  }

  Session worker = Attach("w", 1);
};

TEST_F(StandingsOfACluster, FollowTrialsThatEndOrAreAddedResumedOrRemoved) {
  RunSeeds({10, 20, 60});
  EXPECT_EQ(MeanSeenByTheFirst(), 30);

  v1::AddTrialsRequest more;
  (*more.add_params()->mutable_fields())["train.seed"].set_number_value(9);
  cluster->AddTrials(1, more);
  EXPECT_EQ(MeanSeenByTheFirst(), 30);
  Succeed(worker, First(worker), 70);
  EXPECT_EQ(MeanSeenByTheFirst(), 40);

  constexpr Id kThird = {.experiment = 1, .trial = 3};
  fs::remove(blobs.Find(store.GetTrial(kThird).snapshots(0).model().sha256()));
  ASSERT_EQ(cluster->Resume(kThird), 1);
  EXPECT_DOUBLE_EQ(MeanSeenByTheFirst(), 100.0 / 3);

  cluster->Remove({.experiment = 1, .trial = 2});
  EXPECT_EQ(MeanSeenByTheFirst(), 40);
  Restart();
  EXPECT_EQ(MeanSeenByTheFirst(), 40);
}

TEST_F(StandingsOfACluster, AreReadAgainOnlyWhereInvalidatedOrEvicted) {
  RunSeeds({10, 20, 60, 70});
  RunSeeds({1, 2, 3});
  StandingsCache cache(/*most_trials=*/4);
  const auto seeds_of = [&](int64_t experiment) {
    Results results = {store.GetTrial({.experiment = experiment, .trial = 1}).result()};
    cache.Fill(store, experiment, results);
    return results[0].seeds();
  };
  EXPECT_EQ(seeds_of(1), 4);
  constexpr Id kSecond = {.experiment = 1, .trial = 2};
  store.Remove({.experiment = 1, .trial = 3});
  {
    const std::unique_lock writing = cache.Invalidate({&kSecond, 1});
    store.Remove(kSecond);
  }
  EXPECT_EQ(seeds_of(1), 3);
  EXPECT_EQ(seeds_of(2), 3);
  EXPECT_EQ(seeds_of(1), 2);
}

}  // namespace
}  // namespace ttq
