#include <gmock/gmock.h>

#include "cli/standings.h"

namespace ttq {
namespace {

TEST(Table, AlignsWideCharactersAndLeavesOutEmptyColumns) {
  Table table({"name", "unused", ">n"});
  table.Add({"猫猫猫", "", "1"});
  table.Add({"\x1B", "", "22"});
  EXPECT_THAT(table.Lines(), testing::ElementsAre("name     n", "猫猫猫   1", "\\x1b    22"));
  EXPECT_EQ(Clip("猫猫猫", 5), "猫猫");
}

TEST(Standings, TheFrontHoldsWhatNoOtherBeatsInBoth) {
  Results results;
  for (const auto& [sparsity, error] : {std::pair(0.2, 9.0),
                                        {0.4, 8.0},
                                        {0.40001, 8.5},
                                        {0.6, 9.5},
                                        {0.7, 9.5},
                                        {0.9, 20.0},
                                        {0.95, 1.0},
                                        {0.0, 1.0}}) {
    v1::Result& result = results.emplace_back();
    (*result.mutable_params()->mutable_fields())["quant.sparsity"].set_number_value(sparsity);
    result.set_state(sparsity == 0.95 ? v1::STATE_STOPPED : v1::STATE_SUCCEEDED);
    result.set_method(sparsity == 0 ? v1::METHOD_NONE : v1::METHOD_TTQ);
    result.set_sparsity(sparsity);
    result.set_error(error);
  }
  AddStandings(results);
  std::string marks;
  for (const v1::Result& result : results) marks += result.has_pareto() ? "-*"[result.pareto() ? 1 : 0] : ' ';
  EXPECT_EQ(marks, "-*--**  ");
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
