#include "formats/torch/weight_sets.h"

#include "formats/teacher_file.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "tests/errors.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

v1::Graph Net(const std::string& arch = "resnet8") { return BuildArchitecture(arch, MakeShape(3, 32, 32), 3); }

// Each tensor is one number throughout, which shows where it came from.
struct File {
  File& Add(const std::string& name, const std::vector<int64_t>& shape, float number = 9) {
    saved.list.push_back({.name = name, .read = [=] {
                            return FloatTensor{.shape = shape, .values = std::vector(CountElements(shape), number)};
                          }});
    return *this;
  }

  File& AddSet(const std::string& prefix, float number, const std::string& last = "linear",
               const std::string& arch = "resnet8") {
    for (const TensorSpec& spec : ListTensors(Net(arch))) {
      const bool is_last = spec.name.starts_with("linear");
      const std::string name = is_last ? last + spec.name.substr(6) : spec.name;
      if (!is_last || !last.empty()) Add(prefix + name, spec.shape, number);
    }
    return *this;
  }

  TakenWeights Take(const std::string& key = "") const {
    TakenWeights taken = TakeWeights(saved, {.arch = "resnet8", .key = key}, "w.pt");
    RenewLastLayer(taken.tensors, Net(), 1);
    CheckWeightsFit(taken.tensors, Net(), "w.pt");
    return taken;
  }

  // A fresh last layer has a bias of 0.
  float Bias(const std::string& key = "") const { return Take(key).tensors.at("linear.bias").values[0]; }

  SavedTensors saved;
};

TEST(WeightSets, LieUnderAnyPrefix) {
  for (const char* prefix : {"", "net.", "a.0.module.b.", "backbone/", "student_", "layer1.", "猫."}) {
    EXPECT_EQ(File().AddSet(prefix, 1).Bias(), 1) << prefix;
    EXPECT_THAT(File().AddSet(prefix, 1).Take().warnings, ElementsAre()) << prefix;
  }
}

TEST(WeightSets, TheUsualOneIsTakenUnlessAKeyNamesAnother) {
  const File lightning = File().AddSet("state_dict.ema.module.", 2).AddSet("state_dict.model.", 1);
  EXPECT_THAT(lightning.Take().warnings,
              ElementsAre("w.pt holds 2 sets of weights, and state_dict.model is taken. To choose, set model.init_key "
                          "to state_dict.model, or to state_dict.ema."));
  EXPECT_EQ(lightning.Bias(), 1);
  for (const char* key : {"ema", "state_dict.ema", "ema.module."}) EXPECT_EQ(lightning.Bias(key), 2) << key;
  EXPECT_THAT(lightning.Take("ema").warnings, ElementsAre());
  for (const char* key : {"best", "state_dict"}) {
    EXPECT_THAT([&] { lightning.Take(key); }, FailsWith("in w.pt: state_dict.ema or state_dict.model."));
  }
  const File with_top = File().AddSet("", 2).AddSet("net.", 3).AddSet("model_state_dict.", 1);
  EXPECT_EQ(with_top.Bias(), 1);
  EXPECT_EQ(with_top.Bias("top"), 2);
  EXPECT_THAT(with_top.Take("net").warnings, ElementsAre());
  EXPECT_EQ(File().AddSet("EMA.", 2).AddSet("raw.", 1).Bias(), 1);
  EXPECT_EQ(File().AddSet("big.", 2, "linear", "resnet14").AddSet("small.", 1).Bias(), 1);
}

TEST(WeightSets, ExtrasAreLeftOutUnlessTheyShowAnotherNetwork) {
  EXPECT_THAT(File().AddSet("", 1).Add("n_averaged", {}).Add("conv1.total_ops", {1}).Take().warnings,
              ElementsAre("w.pt: the network has no place for the tensor n_averaged, which is left out."));
  for (const char* name : {"layer1.3.conv1.weight", "conv1.bias", "layer4.0.bn1.bias", "bn2.bias", "linear.scale"}) {
    EXPECT_THAT([&] { File().AddSet("net.", 1).Add(std::string("net.") + name, {3}).Take(); },
                FailsWith(fmt::format("no place for the tensor {}. It seems to be of another network", name)));
  }
}

TEST(WeightSets, ALastLayerOfAnotherNameIsAdoptedOnlyIfThereIsNoDoubt) {
  for (const char* head : {"fc", "head", "fc.1", "linear.1"}) {
    const File file = File().AddSet("net.", 1, head);
    EXPECT_EQ(file.Bias(), 1) << head;
    EXPECT_THAT(file.Take().warnings, ElementsAre(HasSubstr("is taken for the network's last layer, linear")));
  }
  EXPECT_EQ(File().AddSet("backbone.", 1, "").Add("head.weight", {3, 64}).Add("head.bias", {3}, 2).Bias(), 2);
  EXPECT_EQ(File().AddSet("", 1, "fc").Add("aux.weight", {3, 64}).Bias(), 0);
  EXPECT_EQ(File().AddSet("", 1, "fc.0").Add("fc.2.weight", {3, 3}).Bias(), 0);
  EXPECT_EQ(File().AddSet("", 1, "").AddSet("ema.", 2).Bias(), 0);
}

TEST(Teacher, WithSomeOfTheClassesInOtherPlacesIsRefused) {
  const auto fit = [](const std::vector<std::string>& names) {
    Pretrained teacher{.name = "t.ttq", .tensors = FreshWeights(Net(), 1)};
    *teacher.info.mutable_graph() = Net();
    v1::ModelInfo student = teacher.info;
    teacher.info.mutable_classes()->Add(names.begin(), names.end());
    for (const char* name : {"bag", "boot", "coat"}) student.add_classes(name);
    FitTeacher(teacher, student);
  };
  fit({"bag", "shoe", "coat"});
  fit({"0", "1", "2"});
  EXPECT_THAT([&] { fit({"boot", "coat", "dress"}); }, FailsWith("boot is its output 0, but this trial's output 1"));
  EXPECT_THAT([&] { fit({"coat", "boot", "bag"}); }, FailsWith("data.classes"));
}

}  // namespace
}  // namespace ttq
