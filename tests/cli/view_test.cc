#include <gmock/gmock.h>

#include "cli/output/live_table.h"
#include "cli/output/progress.h"

namespace ttq {
namespace {

TEST(Table, AlignsWideCharactersAndLeavesOutEmptyColumns) {
  Table table({"name", "unused", ">n"});
  table.Add({"猫猫猫", "", "1"});
  table.Add({"\x1B", "", "22"});
  EXPECT_THAT(table.Lines(), testing::ElementsAre("name     n", "猫猫猫   1", "\\x1b    22"));
  EXPECT_EQ(Clip("猫猫猫", 5), "猫猫");
}

TEST(Progress, GivesTheTimeLeftInUnitsThatSuitIt) {
  EXPECT_EQ(ProgressText(25, 100, 10), "25 %, 30 s left");
  EXPECT_EQ(ProgressText(999, 1000, 100'000), "99 %, 2 min left");
  EXPECT_EQ(DurationText(3599), "1 h 00 min");
  EXPECT_EQ(DurationText(50 * 3600), "2 d 2 h");
}

TEST(Progress, OfASweepCountsTheQueue) {
  Results results(7);
  for (v1::Result& result : results) result.set_state(v1::STATE_QUEUED);
  results[0].set_state(v1::STATE_SUCCEEDED);
  EXPECT_EQ(TimeLeftLine(results), "");
  // Two slots, and trials of 20 minutes: 15 + 5 + 4 * 20 minutes of work.
  for (const auto& [index, step] : {std::pair(1, 25), {2, 75}}) {
    results[index].set_state(v1::STATE_RUNNING);
    results[index].set_total_steps(100);
    results[index].set_step(step);
    results[index].set_seconds_left(12 * (100 - step));
  }
  EXPECT_EQ(TimeLeftLine(results), "Ended: 1 of 7 trials. About 50 min left.");
  results.resize(3);
  EXPECT_EQ(TimeLeftLine(results), "Ended: 1 of 3 trials. About 15 min left.");
}

TEST(ResultsCsv, KeepsUsersTextFromBecomingAFormula) {
  v1::Result result;
  result.set_trial("e1-t1");
  result.set_state(v1::STATE_FAILED);
  result.set_message("a \"b\", c");
  (*result.mutable_params()->mutable_fields())["name"].set_string_value("=1+1");
  (*result.mutable_params()->mutable_fields())["data.mean"].set_number_value(-0.5);
  EXPECT_THAT(ResultsCsv({result}), testing::StartsWith("trial,state,message,data.mean,name,error,"));
  EXPECT_THAT(ResultsCsv({result}), testing::HasSubstr("\ne1-t1,failed,\"a \"\"b\"\", c\",-0.5,'=1+1,,"));
}

}  // namespace
}  // namespace ttq
