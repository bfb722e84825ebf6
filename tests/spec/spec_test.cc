#include <cmath>
#include <set>

#include "base/text.h"
#include "spec/spec_file.h"
#include "spec/value.h"
#include "tests/errors.h"
#include "tests/spec/loading.h"

namespace ttq {
namespace {

using testing::ElementsAre;

TEST(SpecFile, AMessageGivesThePlaceTheValueAndWhatIsAllowed) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"quant:\n  sparsity: 40",
       "x.yaml:4: quant.sparsity is 40, but must be a number at least 0 and below 1. For 40 %, write 0.4."},
      {"quant:\n  sparsity: 0,4", "Write 0.4, with a point"},
      {"quant:\n  sparsity: [0.1, 0.2]", "put quant.sparsity under sweep"},
      {"quant:\n  sparsty: 0.4", "x.yaml:4: quant.sparsty is not a known key. Did you mean quant.sparsity?"},
      {"train:\n  learning_rate: 0.4", "Did you mean train.lr?"},
      {"train:\n  sparsity: 0.4", "Did you mean quant.sparsity?"},
      {"trian:\n  lr: 0.4", "x.yaml:3: trian is not a known key. Did you mean train?"},
      {"sweep:\n  sparsity: [0.4]", "Did you mean quant.sparsity?"},
      {"train:\n  lr: 0.1\n  lr: 0.2", "x.yaml:5: train.lr is given twice, first on line 4"},
      {"train: {lr: 0.1}\ntrain.lr: 0.2", "x.yaml:4: train.lr is given twice"},
      {"train: {lr: 0.1}\ntrain: {seed: 2}", "x.yaml:4: train is given twice"},
      {"train: {lr: .nan}", "train.lr is .nan, but must be a number at least 0"},
      {"train: {lr: inf}", "train.lr is inf"},
      {"train: {batch_size: 1.5}", "must be a whole number"},
      {"train: {seed: 9007199254740993}", "The largest is 9007199254740991"},
      {"train: {optimizer: lion}", "train.optimizer is lion, but must be sgd, adam or adamw"},
      {"train: {epochs: 1, steps: 2}", "train.steps is 2, but train.epochs is given too"},
      {"quant:\n  sparsity: 0.4\n  threshold: 0.05",
       "x.yaml:5: quant.threshold is 0.05, but quant.sparsity is given too, on line 4"},
      {"pretrain:", "x.yaml:3: pretrain is empty"},
      {"search: bayes", "x.yaml:3: search.method is bayes, but must be grid, random, asha or budget"},
      {"sweep.train.lr: {min: 0, max: 1, log: true}", "x.yaml:3: sweep.train.lr: min is 0, but a log range must start"},
      {"sweep.train.lr: {min: 2, max: 1}", "min is 2, but must be below max"},
      {"sweep.train.lr: {low: 2, max: 3}", "but a range reads {min:"},
      {"sweep.train.lr: {max: 3}", "needs both min and max"},
      {"sweep.quant.sparsity: {min: 0, max: 90}", "For 90 %, write 0.9"},
      {"sweep.quant.method: {min: 0, max: 1}", "only a single number can have one"},
      {"sweep.train.lr: {min: 0, max: 1}\nsearch: grid", "a grid needs a list"},
      {"sweep.search.seeds: [1, 2]", "cannot be swept"},
      {"sweep.train.seed: [1, 2]\nsearch.seeds: 2", "train.seed is swept too"},
      {"search: {method: asha, seeds: 2}", "only grid and random take several seeds"},
      {"search: asha\ndata.validation: none", "x.yaml:4: This search decides on validation data"},
      {"search: budget", "Add model.init or pretrain"},
      {"search: budget\npretrain: {}\nsweep.train.lr: [1]", "varies only quant.sparsity"},
      {"search: budget\npretrain: {}\nquant.method: twn", "which this quant.method does not take"},
      {"search: {trials: 101, seeds: 1000}\nsweep.train.lr: {min: 0, max: 1}", "limit of 100000 trials"},
      {"search.trials: 100000\nsweep.train.lr: {min: 0, max: 1}\ndata.classes: [&a " + std::string(999, 'a') + ", *a]",
       "limit of 128 MiB"},
      {"train:\n  epochs:5", "Put a space after the colon"},
      {"sweep:\n  model.arch:\n  - resnet-8\n  - vgg16", "x.yaml:6: model.arch is vgg16, but must be"},
      {"model.onnx: a.onnx", "x.yaml:3: model.onnx is a.onnx, but model.arch is given too"},
      {"model.init: /dev/zero", "x.yaml:3: model.init is /dev/zero, which is not a regular file"},
      {"sweep: {model.arch: [alexnet]}\ndata.image_size: 32", "x.yaml:4: alexnet cannot take images of 32x32"},
      {"data.validation: 10", "x.yaml:3: data.validation is 10, but must be a path, or a share"},
      {"data.image_size: 224\ndata.resize: 200", "x.yaml:4: data.resize is 200, but must be at least"},
      {"quant.layers: [{match: layer9.*, float: true}]", "x.yaml:3: quant.layers: layer9.* matches no layer"},
      {"quant.layers: [{match: conv1, sparsity: 40}]", "x.yaml:3: quant.layers.sparsity is 40"},
      {"quant.layers: [{match: conv1, float: no, sparsity: 0.1}]", "has both"},
      {"quant.layers: [{match: conv1, match: linear}]", "given twice in one item"},
      {"quant.layers: [{name: conv1}]", "quant.layers.name is not a known key. Use match, float"},
      {"quant.layers: [{match: conv1}]", "needs match, and one of"},
      {"quant.layers: [conv1]", "quant.layers holds conv1, but must be sections with match"},
      {"train: {batch_size: 3, accumulate: 4}", "at least resources.ranks times train.accumulate"},
      {"quant: ttq", "quant is ttq, but must be a section"},
      {"sweep:\n  quant.sparsity:\n  - 0.1\n  - 1", "x.yaml:6: quant.sparsity is 1, but"},
      {"sweep:\n  quant.sparsity: 0.1", "must be a list"},
      {"sweep:\n  quant.sparsity: []", "x.yaml:4: The sweep over quant.sparsity has no values"},
      {"sweep:\n  quant.sparsity: [0.1]\n  quant.threshold: [0.1]",
       "x.yaml:5: quant.sparsity and quant.threshold are both swept"},
      {"sweep:\n  model.arch: [resnet8, ResNet21]",
       "x.yaml:4: model.arch is ResNet21, but must be a CIFAR ResNet of depth 6n+2"},
      {"resources: {ranks: 4}\nsweep:\n  train.batch_size: [8, 2]",
       "x.yaml:5: train.batch_size is 2, but must be at least resources.ranks"},
      {"data.mean: [125, 123]", "divide it by 255"},
      {"data.mean: 0.5", "x.yaml:3: Give both data.mean and data.std"},
      {"data.base_dir: /etc", "data.base_dir is not a known key"},
      {"model.init: nowhere.pt", "x.yaml:3: model.init is nowhere.pt, but there is no file"},
      {"train:\n\tlr: 0.1", "x.yaml:4: this line is indented with a tab"},
      {"name:\xC2\xA0x", "x.yaml:3: this line has a no-break space"},
      {"```", "x.yaml:3: this is a Markdown fence"},
      {R"(name: "a\0b")", "name is a\\x00b, but must be text"},
      {"distill: {weight: 0.5}", "x.yaml:3: distill.weight is 0.5, but there is no teacher"},
      {"train: {lr: 0.1", "this is not valid YAML"},
      {"---\ntrain: {lr: 0.1}", "x.yaml:4: a second document"},
      {"name: caf\xE9", "x.yaml:3: this is not UTF-8"},
      {"name: &a [*a]", "an alias refers to what contains it"},
      {"name: " + std::string(100, '[') + std::string(100, ']'), "nested deeper"},
  };
  for (const auto& [text, message] : cases) {
    const std::string file = Minimal(text + "\n");
    EXPECT_THAT([&] { Load(file); }, FailsWith(message)) << text;
  }
}

TEST(SpecFile, NamesWhatIsMissing) {
  EXPECT_THAT([] { Load("data: {path: images}"); }, FailsWith("x.yaml: model.arch is missing"));
  EXPECT_THAT([] { Load("model: {arch: resnet8}\ndata: {}"); }, FailsWith("x.yaml:2: data.path is missing"));
  EXPECT_THAT([] { Load(""); }, FailsWith("not an experiment file"));
  EXPECT_THAT([] { Load(","); }, FailsWith("stray comma"));
}

TEST(SpecFile, ReadsFilesAsPeopleSaveThem) {
  const std::u16string wide =
      u"name: 猫 𝛥\r\nmodel: {arch: ResNet20}\r\ndata: {path: x}\r\ntrain: {lr: 1e-4, optimizer: ADAM}\r\n";
  const std::string little(reinterpret_cast<const char*>(wide.data()), 2 * wide.size());
  std::string big = little;
  for (size_t i = 0; i < big.size(); i += 2) std::swap(big[i], big[i + 1]);
  const std::vector<std::string> files = {
      little,
      "\xFF\xFE" + little,
      "\xFE\xFF" + big,
      "\xEF\xBB\xBFname: 猫 𝛥\rmodel.arch: RESNET20\rdata.path: x\rtrain: {lr: '1E-4', optimizer: Adam}",
      R"({"name": "\u732b \ud835\udee5", "model": {"arch": "resnet20", "init": null}, "data": {"path": "x"},)" +
          std::string("\n\t") + R"("train": {"lr": 0.0001, "optimizer": "adam"}})",
  };
  for (const std::string& text : files) {
    const v1::Spec spec = Load(text).trials.at(0).spec;
    EXPECT_EQ(spec.name(), "猫 𝛥");
    EXPECT_EQ(spec.model().arch(), "resnet20");
    EXPECT_EQ(spec.train().lr(), 1e-4);
    EXPECT_EQ(spec.train().optimizer(), v1::OPTIMIZER_ADAM);
  }
}

TEST(SpecFile, WarnsOfKeysThatDoNothing) {
  EXPECT_THAT(Load(Minimal("sweep: {train.gamma: [0.1, 0.2]}")).warnings,
              ElementsAre(testing::HasSubstr("x.yaml:3: train.gamma has no effect")));
  EXPECT_THAT(Load(Minimal("train: {epochs: 5, milestones: [80]}")).warnings,
              ElementsAre(testing::HasSubstr("never falls")));
  EXPECT_THAT(Load(Minimal("train: {epochs: 5, milestones: [3], gamma: 0.5}")).warnings, ElementsAre());
}

TEST(Methods, EachHasARateAndListsOnlyKeysOfQuant) {
  for (int i = 1; i < v1::Method_descriptor()->value_count(); ++i) {
    const google::protobuf::EnumValueDescriptor& method = *v1::Method_descriptor()->value(i);
    const v1::MethodOptions& options = method.options().GetExtension(v1::method);
    EXPECT_GT(options.lr(), 0) << method.name() << " needs the option (method).lr";
    for (const std::string& key : options.keys()) {
      EXPECT_NE(v1::QuantSpec::descriptor()->FindFieldByName(key), nullptr)
          << method.name() << " lists " << key << ", which is no key of quant";
    }
  }
}

TEST(Methods, ATrialKeepsOnlyTheKeysThatItsMethodTakes) {
  const SpecFile file = Load(Minimal(
      "quant: {per_channel: true, clusters: 4, first_layer: true, layers: [{match: 'layer1.*', sparsity: 0.2}]}\n"
      "sweep: {quant.method: [none, ttq, twn, deep-compression]}"));
  EXPECT_THAT(Column(file, "quant.first_layer"), ElementsAre("null", "true", "true", "true"));
  EXPECT_THAT(Column(file, "quant.sparsity"), ElementsAre("null", "0.55", "null", "0.55"));
  EXPECT_THAT(Column(file, "quant.per_channel"), ElementsAre("null", "true", "null", "null"));
  EXPECT_THAT(Column(file, "quant.clusters"), ElementsAre("null", "null", "null", "4"));
  EXPECT_EQ(file.trials[1].spec.quant().layers(0).sparsity(), 0.2);
  EXPECT_EQ(file.trials[2].spec.quant().layers(0).action_case(), v1::LayerRule::kFloat);
}

TEST(SpecFile, OnlyALongTtqTrialHasTheHigherRateByDefault) {
  EXPECT_THAT(Column(Load(Minimal("sweep: {quant.method: [ttq, twn], train.epochs: [3, 15]}")), "train.lr"),
              ElementsAre("0.05", "0.1", "0.05", "0.05"));
}

TEST(SpecFile, TheOtherQuantizersFineTuneBrieflyAtALowerRate) {
  const std::string text = Minimal("sweep: {quant.method: [none, ttq, twn, binary-connect], train.epochs: [3, 15]}");
  EXPECT_THAT(Column(Load(text, {"model.init=e1-t1"}), "train.lr"),
              ElementsAre("0.05", "0.05", "0.05", "0.1", "0.01", "0.05", "0.005", "0.005"));
}

TEST(Pretrain, IsAStartLikeAnyOtherForTheDefaultRate) {
  EXPECT_THAT(
      Column(Load(Minimal("pretrain: {epochs: 3}\ntrain.epochs: 3\nsweep.quant.method: [ttq, twn]")), "train.lr"),
      ElementsAre("0.05", "0.05", "0.01"));
}

TEST(SpecFile, DropsAKeyThatHasNoSetsOfWeightsToChooseFrom) {
  const SpecFile file = Load(Minimal("model.init: e1-t1\nmodel.init_key: ema\ndistill.teacher_key: ema"));
  EXPECT_THAT(Column(file, "model.init_key"), ElementsAre("null"));
  EXPECT_THAT(Column(file, "distill.teacher_key"), ElementsAre("null"));
  EXPECT_THAT(file.warnings, ElementsAre(testing::HasSubstr("model.init_key has no effect"),
                                         testing::HasSubstr("distill.teacher_key has no effect")));
}

TEST(SpecFile, MergeKeysYieldToTheSectionsOwn) {
  const SpecFile file = Load(Minimal("train: &t {lr: 0.3, momentum: 0.5}\npretrain: {<<: *t, lr: 0.7}"));
  EXPECT_THAT(Column(file, "train.lr"), ElementsAre("0.7", "0.3"));
  EXPECT_THAT(Column(file, "train.momentum"), ElementsAre("0.5", "0.5"));
}

TEST(SpecFile, AliasesCannotExpandWithoutBound) {
  std::string text = "a0: &a0 [x, x, x, x, x, x, x, x]\n";
  for (int i = 1; i < 12; ++i) {
    text += fmt::format("a{0}: &a{0} [*a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}]\n", i, i - 1);
  }
  EXPECT_THAT([&] { Load(text); }, FailsWith("expands to too many values"));
}

TEST(Sweep, IsEveryCombinationWithTheLastKeyFastest) {
  const SpecFile file = Load(Minimal("sweep: {quant: {sparsity: [0, 0.5]}, train.seed: [1, 2, 3]}"));
  EXPECT_THAT(Column(file, "quant.sparsity"), ElementsAre("0", "0", "0", "0.5", "0.5", "0.5"));
  EXPECT_THAT(Column(file, "train.seed"), ElementsAre("1", "2", "3", "1", "2", "3"));
}

TEST(Sweep, ASweptKeyOrSetReplacesItsAlternative) {
  const std::string text = Minimal("quant: {threshold: 0.05}\nsweep: {quant.sparsity: [0.2, 0.3]}");
  EXPECT_THAT(Column(Load(text), "quant.threshold"), ElementsAre("null", "null"));
  EXPECT_THAT(Column(Load(text, {"quant.sparsity=0.7"}), "quant.sparsity"), ElementsAre("0.7"));
  EXPECT_THAT(Column(Load(text, {"quant.threshold=0.1"}), "quant.sparsity"), ElementsAre("null"));
  EXPECT_THAT(Column(Load(text, {"sweep.quant.threshold=[0.1, 0.2]"}), "quant.threshold"), ElementsAre("0.1", "0.2"));
  EXPECT_THAT(Column(Load(text, {"quant.threshold=null"}), "quant.sparsity"), ElementsAre("0.2", "0.3"));
  EXPECT_THAT(Column(Load(text, {"sweep=null"}), "quant.threshold"), ElementsAre("0.05"));
}

TEST(Sweep, RunsNoDuplicateForAKeyThatATrialIgnores) {
  const SpecFile file = Load(Minimal("sweep: {quant.method: [none, ttq], quant.sparsity: [0.2, 0.3]}"));
  EXPECT_THAT(Column(file, "quant.sparsity"), ElementsAre("null", "0.2", "0.3"));
  EXPECT_FALSE(file.trials[0].params.fields().contains("quant.sparsity"));
  EXPECT_EQ(Load(Minimal("distill.weight: 0\nsweep: {distill.temperature: [1, 2]}")).trials.size(), 1);
}

TEST(Sweep, OverMethodsRepeatsOnlyThoseThatUseTheOtherKey) {
  const SpecFile file =
      Load(Minimal("sweep: {quant.method: [twn, Binary_Connect, deep-compression], quant.sparsity: [0.2, 0.3]}"));
  EXPECT_THAT(Column(file, "quant.method"),
              ElementsAre("twn", "binary-connect", "deep-compression", "deep-compression"));
}

TEST(Sweep, IsRefusedAboveTheLimit) {
  const std::string values = "[" + Join(std::vector<std::string>(50, "1"), ", ") + "]";
  const std::string text = Minimal(fmt::format("sweep: {{train.seed: {0}, train.lr: {0}, train.epochs: {0}}}", values));
  EXPECT_THAT([&] { Load(text); }, FailsWith("limit of 100000 trials"));
}

TEST(Pretrain, AddsOneBaselineForEachNetworkAndSharesNoRecipe) {
  const SpecFile file =
      Load(Minimal("pretrain: {steps: 7}\ntrain: {lr: 0.003, batch_size: 32}\n"
                   "sweep: {train.seed: [5, 6], model.arch: [resnet8, resnet14]}"));
  EXPECT_THAT(Column(file, "quant.method"), ElementsAre("none", "none", "ttq", "ttq", "ttq", "ttq"));
  for (const PlannedTrial& trial : std::span(file.trials).subspan(2)) {
    const v1::Spec& baseline = file.trials.at(trial.parent.value_or(99)).spec;
    EXPECT_EQ(baseline.model().arch(), trial.spec.model().arch());
    EXPECT_EQ(baseline.train().steps(), 7);
    EXPECT_EQ(baseline.train().batch_size(), 32);
    EXPECT_NE(baseline.train().lr(), 0.003);
  }
}

TEST(Search, DrawsEvenlyFromRangesLogRangesAndLists) {
  const std::string text = Minimal(R"(search: {method: random, trials: 900}
sweep:
  train.lr: {min: 1e-4, max: 1e-1, log: true}
  quant.sparsity: {min: 0.3, max: 0.9}
  train.warmup_steps: {min: 1, max: 3}
  train.optimizer: [sgd, adam, adamw]
)");
  const SpecFile file = Load(text);
  ASSERT_EQ(file.trials.size(), 900);
  // For each key, how many draws fell into each third.
  std::array<std::array<int, 3>, 4> counts{};
  for (const PlannedTrial& trial : file.trials) {
    const v1::TrainSpec& train = trial.spec.train();
    ++counts[0].at(static_cast<size_t>((std::log10(train.lr()) + 4) * 0.9999));
    ++counts[1].at(static_cast<size_t>((trial.spec.quant().sparsity() - 0.3) / 0.2001));
    ++counts[2].at(train.warmup_steps() - 1);
    ++counts[3].at(train.optimizer() - 1);
  }
  // Four standard deviations of a binomial count.
  EXPECT_THAT(counts, testing::Each(testing::Each(testing::AllOf(testing::Gt(243), testing::Lt(357)))));
  EXPECT_EQ(Column(Load(text), "train.lr"), Column(file, "train.lr"));
  EXPECT_NE(Column(Load(text, {"search.seed=2"}), "train.lr"), Column(file, "train.lr"));
}

TEST(Search, DrawsNothingTwiceAndRepeatsEachDrawForTheSeeds) {
  const SpecFile file =
      Load(Minimal("train.seed: 7\nsweep.train.lr: [1, 2, 3, 4]\nsearch: {method: random, trials: 3, seeds: 2}"));
  EXPECT_THAT(Column(file, "train.seed"), ElementsAre("7", "8", "7", "8", "7", "8"));
  const std::vector<std::string> rates = Column(file, "train.lr");
  EXPECT_EQ(std::set(rates.begin(), rates.end()).size(), 3);
  EXPECT_THAT(Column(file, "data.split_seed"), testing::Each("7"));
}

TEST(Set, TakesTextAsItIsAndNamesItselfInMessages) {
  EXPECT_EQ(Load(Minimal(), {"name=a: [b] #c=d"}).spec.name(), "a: [b] #c=d");
  EXPECT_THAT([] { Load(Minimal(), {"train.lr=fast"}); }, FailsWith("--set: train.lr is fast"));
  EXPECT_THAT([] { Load(Minimal(), {"train.lr="}); }, FailsWith("train.lr is empty"));
  EXPECT_THAT([] { Load(Minimal(), {"train.lr"}); }, FailsWith("write KEY=VALUE"));
}

TEST(PlanTrials, ChecksASpecThatCameFromNoFile) {
  v1::Spec spec = Load(Minimal()).spec;
  spec.mutable_quant()->set_sparsity(NAN);
  EXPECT_THAT([&] { PlanTrials(spec); }, FailsWith("quant.sparsity is nan"));
  spec.mutable_quant()->Clear();
  spec.mutable_quant()->set_method(static_cast<v1::Method>(99));
  EXPECT_THAT([&] { PlanTrials(spec); }, FailsWith("quant.method is 99"));
}

}  // namespace
}  // namespace ttq
