#include "worker/trainer/learn/schedule.h"

#include <gtest/gtest.h>

namespace ttq {
namespace {

v1::TrainSpec Train() {
  v1::TrainSpec train;
  train.set_steps(1050);
  train.set_batch_size(1);
  train.set_eval_every(500);
  return train;
}

TEST(Schedule, WithoutAPeriodOnlyEvaluationsMustCheckpoint) {
  const Schedule schedule(Train(), 100);
  for (int64_t step = 1; step <= 1050; ++step) {
    const bool evaluates = step == 500 || step == 1000 || step == 1050;
    EXPECT_EQ(schedule.Checkpoints(step), evaluates) << step;
    EXPECT_EQ(schedule.MayCheckpoint(step), evaluates || step % 200 == 0) << step;
  }
}

TEST(Schedule, AGivenPeriodIsKept) {
  v1::TrainSpec train = Train();
  train.set_checkpoint_every(300);
  const Schedule schedule(train, 100);
  EXPECT_TRUE(schedule.Checkpoints(300));
  EXPECT_FALSE(schedule.MayCheckpoint(200));
}

TEST(Schedule, SlowCheckpointsTakeAboutATwentiethOfTheTime) {
  // As AlexNet's: one of 3.4 s, and a chance for it every 3.8 s.
  constexpr int kChances = 1800;
  int taken = 0;
  double since_last = 0;
  for (int chance = 0; chance < kChances; ++chance) {
    since_last += 3.8;
    if (!AffordsCheckpoint(since_last, taken == 0 ? 0 : 3.4)) continue;
    ++taken;
    since_last = 0;
  }
  EXPECT_NEAR(taken * 3.4 / (kChances * 3.8), 0.049, 0.001);
}

}  // namespace
}  // namespace ttq
