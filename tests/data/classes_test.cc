#include "data/labelling.h"
#include "tests/errors.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using Names = std::vector<std::string>;

DataSet Folders(const Names& classes) { return {.classes = classes}; }
DataSet Idx() { return {.traits = {.names_classes = false}, .classes = {"0", "1", "2"}}; }
DataSet Clothes() { return Folders({"bag", "boot", "trouser"}); }

v1::DataSpec Listing(const Names& classes) {
  v1::DataSpec spec;
  spec.set_path("here");
  spec.mutable_classes()->Assign(classes.begin(), classes.end());
  return spec;
}

v1::ModelInfo Model(const Names& classes, const Names& source_classes = {}) {
  v1::ModelInfo info;
  info.mutable_classes()->Assign(classes.begin(), classes.end());
  info.mutable_source_classes()->Assign(source_classes.begin(), source_classes.end());
  return info;
}

v1::ModelInfo RenamedByFirstRelease(const Names& classes) {
  v1::ModelInfo info = Model(classes);
  *info.mutable_spec()->mutable_data() = Listing(classes);
  return info;
}

TEST(MatchNames, GoesByUnicodeFormAndThenLooselyWhereThatIsClear) {
  const auto places = [](const Names& names, const Names& known) { return MatchNames(names, known).places; };
  EXPECT_THAT(places({"cafe\u0301", "\u1112\u1161\u11AB"}, {"\uD55C", "caf\u00E9"}), ElementsAre(1, 0));
  EXPECT_THAT(places({"ankle_boot", "ÄPFEL", "T-shirt"}, {"tshirt", "Ankle boot", "äpfel"}), ElementsAre(1, 2, 0));
  EXPECT_THAT(places({"A", "a"}, {"a", "A"}), ElementsAre(1, 0));
  EXPECT_THAT(places({"Cat", "CAT"}, {"cat", "dog"}), ElementsAre(-1, -1));
  EXPECT_THAT(places({"-30", "A-", "\xE9"}, {"30", "A", "\xE8"}), ElementsAre(-1, -1, -1));
  EXPECT_THAT(places({"crane", "crane"}, {"x", "crane", "crane"}), ElementsAre(1, 2));
}

TEST(Labelling, TheDatasOwnNamesSetTheOrder) {
  const Labelling labelling = ChooseLabelling(Clothes(), Listing({"Trouser", "bag", "boot"}));
  EXPECT_THAT(labelling.outputs, ElementsAre(1, 2, 0));
  EXPECT_THAT(labelling.classes, ElementsAre("Trouser", "bag", "boot"));
  EXPECT_THAT(labelling.source_classes, ElementsAre("trouser", "bag", "boot"));
  EXPECT_THAT(labelling.warnings, IsEmpty());
}

TEST(Labelling, OtherNamesRenameByPositionUnlessThatMovesAKnownOne) {
  EXPECT_THAT(ChooseLabelling(Clothes(), Listing({"x", "y", "z"})).warnings,
              ElementsAre(HasSubstr("bag as x, boot as y and trouser as z")));
  EXPECT_THAT(ChooseLabelling(Clothes(), Listing({"bag", "shoe", "trouser"})).warnings,
              ElementsAre(HasSubstr(": boot as shoe.")));
  EXPECT_THAT([] { ChooseLabelling(Clothes(), Listing({"trouser", "bag", "shoe"})); }, FailsWith("the data's boot"));
  const Labelling numbered = ChooseLabelling(Idx(), Listing({"2", "1", "0"}));
  EXPECT_THAT(numbered.outputs, ElementsAre(0, 1, 2));
  EXPECT_THAT(numbered.warnings, IsEmpty());
}

TEST(Labelling, TheDataTakesItsStartsOrderAndNames) {
  const v1::ModelInfo start = Model({"Hose", "Tasche", "Stiefel"}, {"trouser", "bag", "boot"});
  const Labelling labelling = ChooseLabelling(Clothes(), Listing({}), start, "m");
  EXPECT_THAT(labelling.outputs, ElementsAre(1, 2, 0));
  EXPECT_THAT(labelling.classes, ElementsAre("Hose", "Tasche", "Stiefel"));
  EXPECT_THAT(labelling.warnings, IsEmpty());
  EXPECT_THAT([&] { ChooseLabelling(Clothes(), Listing({"bag", "boot", "trouser"}), start, "m"); },
              FailsWith("m has the classes in another order"));
}

TEST(Labelling, AStartWithOtherClassesKeepsWhatItCanAndSaysSo) {
  const auto from = [](const DataSet& data, const Names& known) {
    return ChooseLabelling(data, Listing({}), Model(known), "m");
  };
  const Labelling partly = from(Clothes(), {"boot", "trouser", "wallet"});
  EXPECT_THAT(partly.start_rows.places, ElementsAre(-1, 0, 1));
  EXPECT_THAT(partly.warnings, ElementsAre(HasSubstr("m does not know bag")));
  EXPECT_THAT(from(Clothes(), {"a", "trouser", "boot", "bag"}).start_rows.places, ElementsAre(3, 2, 1));
  EXPECT_THAT(from(Clothes(), {"x", "y", "z"}).warnings, ElementsAre(HasSubstr("by position: bag as x")));
  EXPECT_THAT(from(Clothes(), {"0", "1", "2"}).warnings, IsEmpty());
  EXPECT_THAT(from(Idx(), {"0", "1", "2", "3"}).start_rows.places, IsEmpty());
}

TEST(Labelling, AResumedTrialKeepsItsLabels) {
  EXPECT_THAT(ResumeLabelling(Clothes(), Model({"x", "y", "z"}, {"trouser", "bag", "boot"})).outputs,
              ElementsAre(1, 2, 0));
  EXPECT_THAT(ResumeLabelling(Clothes(), RenamedByFirstRelease({"x", "y", "z"})).classes, ElementsAre("x", "y", "z"));
}

TEST(Labelling, WhatTheFirstReleaseMislabelledKeepsItsOrderAndGetsTheRightNames) {
  const v1::ModelInfo old = RenamedByFirstRelease({"trouser", "bag", "boot"});
  for (const Labelling& labelling :
       {ResumeLabelling(Clothes(), old), ChooseLabelling(Clothes(), old.spec().data(), old, "m")}) {
    EXPECT_THAT(labelling.outputs, ElementsAre(0, 1, 2));
    EXPECT_THAT(labelling.classes, ElementsAre("bag", "boot", "trouser"));
    EXPECT_THAT(labelling.warnings, ElementsAre(HasSubstr("earlier release")));
  }
  EXPECT_THAT(LabelForModel(Clothes(), old, "d").warnings, ElementsAre(HasSubstr("earlier release")));
}

TEST(Labelling, NamesThatPartlyMatchAreNeverScoredByPosition) {
  const v1::ModelInfo model = Model({"x", "y", "z"}, {"trouser", "bag", "boot"});
  EXPECT_THAT(LabelForModel(Folders({"boot", "trouser"}), model, "d").outputs, ElementsAre(2, 0));
  EXPECT_THAT(LabelForModel(Folders({"Y", "Z"}), model, "d").outputs, ElementsAre(1, 2));
  EXPECT_THAT([&] { LabelForModel(Folders({"boot", "trouser", "wallet"}), model, "d"); }, FailsWith("know wallet"));
  EXPECT_THAT([] { LabelForModel(Clothes(), Model({"bag", "shoe", "trouser"}), "d"); }, FailsWith("know boot"));
  EXPECT_THAT(LabelForModel(Clothes(), RenamedByFirstRelease({"bag", "shoe", "trouser"}), "d").warnings,
              ElementsAre(HasSubstr("boot as shoe")));
  EXPECT_THAT(LabelForModel(Folders({"a", "b", "c"}), model, "d").warnings, ElementsAre(HasSubstr("by their order")));
  EXPECT_THAT(LabelForModel(Idx(), model, "d").warnings, IsEmpty());
}

}  // namespace
}  // namespace ttq
