#include <gmock/gmock.h>

#include "quant/quantizer.h"
#include "quant/uniform.h"
#include "tests/errors.h"
#include "tests/quant/tensors.h"

namespace ttq {
namespace {

using testing::ElementsAre;

v1::QuantSpec Settings(v1::Method method, int clusters = 2, double sparsity = 0.25) {
  v1::QuantSpec spec;
  spec.set_method(method);
  spec.set_sparsity(sparsity);
  spec.set_clusters(clusters);
  return spec;
}

std::unique_ptr<Quantizer> Method(v1::Method method, int clusters = 2) {
  return MakeQuantizer(Settings(method, clusters));
}

// The sizes have the mean 2, and the means 2.5 and 1.5 by filter.
at::Tensor Weights() { return Floats({-6, 2, 1, -1, 0, -1.5F, 0.5F, 4}).view({2, 4}); }

std::vector<float> Ship(const Quantizer& quantizer) {
  const at::Tensor latent = Weights();
  return Values(quantizer.Quantize(latent, quantizer.Start(latent)).weights);
}

TEST(Methods, OneOfALaterVersionIsRefused) {
  EXPECT_THAT([] { Method(static_cast<v1::Method>(999)); }, FailsWith("does not know the method 999"));
}

TEST(Methods, ALayerGoesOnOnlyWhereItsLatentWeightsAndScalesKeepTheirMeaning) {
  EXPECT_TRUE(CanGoOn(Settings(v1::METHOD_TWN), Settings(v1::METHOD_TWN)));
  EXPECT_FALSE(CanGoOn(Settings(v1::METHOD_TWN), Settings(v1::METHOD_BWN)));

  v1::QuantSpec sparser = Settings(v1::METHOD_TTQ, 2, 0.5);
  EXPECT_TRUE(CanGoOn(Settings(v1::METHOD_TTQ), sparser));
  sparser.set_per_channel(true);
  EXPECT_FALSE(CanGoOn(Settings(v1::METHOD_TTQ), sparser));

  const v1::QuantSpec clustered = Settings(v1::METHOD_DEEP_COMPRESSION);
  EXPECT_TRUE(CanGoOn(clustered, clustered));
  EXPECT_FALSE(CanGoOn(clustered, Settings(v1::METHOD_DEEP_COMPRESSION, 3)));
  EXPECT_FALSE(CanGoOn(clustered, Settings(v1::METHOD_DEEP_COMPRESSION, 2, 0.5)));
}

TEST(Twn, CutsAtSevenTenthsOfTheMeanSizeAndFitsOneScale) {
  const auto twn = Method(v1::METHOD_TWN);
  constexpr float kScale = (6 + 2 + 1.5F + 4) / 4;
  EXPECT_THAT(Ship(*twn), ElementsAre(-kScale, kScale, 0, 0, 0, -kScale, 0, kScale));
  const Quantized quantized = twn->Quantize(Weights(), {});
  EXPECT_FLOAT_EQ(quantized.threshold.item<float>(), 1.4);
  EXPECT_EQ(Values(twn->Backward(quantized, Weights()).latent), Values(Weights()));
}

TEST(Dorefa, IsTheLayersMeanSizeTimesTheSign) {
  EXPECT_THAT(Ship(*Method(v1::METHOD_DOREFA)), ElementsAre(-2, 2, 2, -2, 2, -2, 2, 2));
}

TEST(Bwn, IsEachFiltersMeanSizeTimesTheSign) {
  EXPECT_THAT(Ship(*Method(v1::METHOD_BWN)), ElementsAre(-2.5, 2.5, 2.5, -2.5, 1.5, -1.5, 1.5, 1.5));
}

TEST(Connect, ShipsEachWeightsMostLikelyDraw) {
  EXPECT_THAT(Ship(*Method(v1::METHOD_BINARY_CONNECT)), ElementsAre(-2, 2, 2, -2, 2, -2, 2, 2));
  EXPECT_THAT(Ship(*Method(v1::METHOD_TERNARY_CONNECT)), ElementsAre(-4, 0, 0, 0, 0, 0, 0, 4));
}

TEST(Connect, ADeviceMakesTheDrawsOfSplitMix64) {
  // The top 24 bits of the reference implementation's first outputs for the seed 1234567.
  constexpr std::array<uint64_t, 3> kOutputs = {6457827717110365317U, 3203168211198807973U, 9817491932198370423U};
  const at::Tensor like = Floats({0, 0, 0});
  const std::vector<float> draws = Values(UniformLike(like, like.new_full({}, 1234567, at::kLong)));
  for (size_t i = 0; i < kOutputs.size(); ++i) EXPECT_EQ(draws[i] * 0x1p24F, static_cast<float>(kOutputs[i] >> 40));
  const Random random(Purpose::kQuantization, {1, 2, 3});
  EXPECT_EQ(Values(UniformLike(like, like.new_full({}, StateOf(random), at::kLong))),
            Values(UniformLike(like, random)));
}

TEST(Connect, DrawsWithThePapersProbabilities) {
  constexpr int64_t kDraws = 40'000;
  const at::Tensor latent = Floats({-6, -1, 0, 2}).view({4, 1}).repeat({1, kDraws});
  const at::Tensor scales = Floats({4});
  const auto share = [&](v1::Method method, float value) {
    Method(method)->Constrain(latent, scales);
    const at::Tensor drawn =
        Method(method)->Draw(latent, scales, UniformLike(latent, Random(Purpose::kQuantization, {1}))).weights;
    return Values(drawn.eq(value).to(at::kFloat).mean(1));
  };
  const auto near = [](const std::vector<float>& shares) {
    return testing::Pointwise(testing::FloatNear(0.01), shares);
  };
  EXPECT_THAT(share(v1::METHOD_BINARY_CONNECT, 4), near({0, 0.375, 0.5, 0.75}));
  EXPECT_THAT(share(v1::METHOD_BINARY_CONNECT, -4), near({1, 0.625, 0.5, 0.25}));
  EXPECT_THAT(share(v1::METHOD_TERNARY_CONNECT, 4), near({0, 0, 0, 0.5}));
  EXPECT_THAT(share(v1::METHOD_TERNARY_CONNECT, -4), near({1, 0.25, 0, 0}));
  EXPECT_EQ(latent.min().item<float>(), -4);
}

// Pruning leaves -6, -1.5, -1, 1, 2 and 4. From the centers -6, -1 and 4, the means of the nearest are stable.
TEST(DeepCompression, PrunesThenClustersThenSumsEachClustersGradient) {
  const auto method = Method(v1::METHOD_DEEP_COMPRESSION, 3);
  EXPECT_THAT(Ship(*method), ElementsAre(-6, 3, -0.5, -0.5, 0, -0.5, 0, 3));
  const at::Tensor latent = Weights();
  const Quantized quantized = method->Quantize(latent, method->Start(latent));
  const at::Tensor gradient = Floats({1, 2, 4, 8, 16, 32, 64, 128}).view({2, 4});
  EXPECT_THAT(Values(method->Backward(quantized, gradient).scales), ElementsAre(1, 4 + 8 + 32, 2 + 128));
}

}  // namespace
}  // namespace ttq
