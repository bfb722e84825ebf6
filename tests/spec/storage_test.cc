#include "spec/storage.h"

#include "spec/start_files.h"
#include "tests/errors.h"
#include "tests/spec/loading.h"

namespace ttq {
namespace {

TEST(Storage, FloatsTakeEightBitsByDefaultExceptInCifarResNetsAndFloatTrials) {
  const SpecFile file = Load(Minimal("sweep.model.arch: [resnet20, preact-resnet56, resnet18, alexnet, cifar-vit]"));
  EXPECT_THAT(Column(file, "quant.float_bits"), testing::ElementsAre("null", "null", "8", "8", "8"));
  EXPECT_THAT(Column(file, "quant.depthwise"), testing::Each("null"));
  EXPECT_THAT(Column(Load(Minimal("pretrain.steps: 1"), {"model.arch=resnet18"}), "quant.float_bits"),
              testing::ElementsAre("null", "8"));
  EXPECT_THAT(Load(Minimal("quant: {method: none, float_bits: 16}")).warnings,
              testing::ElementsAre(testing::HasSubstr("x.yaml:3: quant.float_bits has no effect")));
}

TEST(Storage, OtherNumbersOfBitsAreRefused) {
  EXPECT_THAT([] { Load(Minimal("quant.float_bits: 12")); },
              FailsWith("x.yaml:3: quant.float_bits is 12, but must be 8, 16 or 32."));
  EXPECT_THAT([] { Load(Minimal("sweep.quant.float_bits: [8, 4]")); }, FailsWith("is 4, but must be 8, 16 or 32."));
  EXPECT_THAT([] { Load(Minimal("sweep.quant.float_bits: {min: 8, max: 32}")); }, FailsWith("List its values"));
}

TEST(Storage, ATrialGoesOnAsAQuantizedStartOfTheFirstReleaseWas) {
  v1::Spec start;
  start.mutable_model()->set_onnx("mobile.onnx");
  start.mutable_quant()->set_method(v1::METHOD_TTQ);
  v1::Spec trial;
  InheritStorage(start, trial);
  EXPECT_FALSE(trial.has_quant());
  start.mutable_quant()->set_method(v1::METHOD_NONE);
  InheritStorage(start, trial);
  EXPECT_EQ(trial.quant().ShortDebugString(), "depthwise: false float_bits: 8");
}

TEST(Storage, ARunOfTheFirstReleaseIsTheSameExperimentUnlessTheUserSetsTheKeys) {
  const SpecFile then = Load(Minimal());
  SpecFile today = then;
  today.spec.mutable_quant()->set_float_bits(8);
  EXPECT_EQ(AsAdoptedToday(then.spec, today).SerializeAsString(), today.spec.SerializeAsString());
  today.places["quant.float_bits"] = "--set";
  EXPECT_FALSE(AsAdoptedToday(then.spec, today).has_quant());
}

}  // namespace
}  // namespace ttq
