#include <gmock/gmock.h>

#include "quant/quantizer.h"
#include "tests/quant/tensors.h"
#include "worker/trainer/device.h"

namespace ttq {
namespace {

using testing::ElementsAre;
using testing::FloatEq;

std::unique_ptr<Quantizer> MakeTtq(v1::QuantSpec spec) {
  spec.set_method(v1::METHOD_TTQ);
  return MakeQuantizer(spec);
}

std::unique_ptr<Quantizer> WithThreshold(double threshold) {
  v1::QuantSpec spec;
  spec.set_threshold(threshold);
  return MakeTtq(spec);
}

std::unique_ptr<Quantizer> WithSparsity(double sparsity) {
  v1::QuantSpec spec;
  spec.set_sparsity(sparsity);
  return MakeTtq(spec);
}

// With t = 0.25 the threshold is 0.5, and a weight of exactly that size is zero.
at::Tensor Latent() { return Floats({-2, -0.75F, -0.5F, 0, 0.5F, 1}); }

TEST(Ttq, FollowsThePapersEquations) {
  const auto ttq = WithThreshold(0.25);
  const Quantized quantized = ttq->Quantize(Latent(), Floats({3, 5}));
  EXPECT_THAT(Values(quantized.threshold), ElementsAre(0.5));
  EXPECT_THAT(Values(quantized.weights), ElementsAre(-5, -5, 0, 0, 0, 3));
  const QuantizerGradients gradients = ttq->Backward(quantized, Floats({1, 2, 4, 8, 16, 32}));
  EXPECT_THAT(Values(gradients.latent), ElementsAre(5, 10, 4, 8, 16, 96));
  EXPECT_THAT(Values(gradients.scales), ElementsAre(32, -3));
}

TEST(Ttq, TheScalesGradientsMatchFiniteDifferences) {
  const at::Tensor latent = Normal({20, 30});
  const at::Tensor input = Normal({30}, 2).to(at::kDouble).mul(0.2);
  const at::Tensor scales = Floats({0.75F, 1.25F});
  for (const auto& ttq : {WithThreshold(0.05), WithSparsity(0.5), WithSparsity(0)}) {
    const auto loss = [&](const at::Tensor& point) {
      return ttq->Quantize(latent, point).weights.to(at::kDouble).mv(input).sin().sum().item<double>();
    };
    const Quantized quantized = ttq->Quantize(latent, scales);
    const at::Tensor by_weights = quantized.weights.to(at::kDouble).mv(input).cos().outer(input).to(at::kFloat);
    const std::vector<float> gradient = Values(ttq->Backward(quantized, by_weights).scales);
    constexpr float kStep = 0x1p-12F;
    for (const int which : {0, 1}) {
      const at::Tensor step = which == 0 ? Floats({kStep, 0}) : Floats({0, kStep});
      EXPECT_NEAR(gradient[which], (loss(scales.add(step)) - loss(scales.sub(step))) / (2 * kStep), 1e-4);
    }
  }
}

TEST(Ttq, AFixedSparsityZeroesThatShareOfTheSmallestWeights) {
  const at::Tensor latent = Normal({1000});
  for (const double sparsity : {0.001, 0.4, 0.999}) {
    const at::Tensor zero = WithSparsity(sparsity)->Quantize(latent, Floats({1, 1})).weights.eq(0);
    EXPECT_EQ(zero.sum().item<int64_t>(), std::lround(1000 * sparsity));
    EXPECT_LT(latent.abs().masked_select(zero).max().item<float>(),
              latent.abs().masked_select(zero.logical_not()).min().item<float>());
  }
}

TEST(Ttq, AFixedSparsityIsMetAmongEqualWeights) {
  const at::Tensor binary = Floats({1, -1, -1, -1, 1, 1, -1, 1});
  EXPECT_THAT(Values(WithSparsity(0.5)->Quantize(binary, Floats({3, 5})).weights),
              ElementsAre(0, -5, 0, -5, 0, 3, 0, 3));
  EXPECT_EQ(WithSparsity(0.37)->Quantize(Normal({1000}).round(), Floats({1, 1})).weights.eq(0).sum().item<int64_t>(),
            370);
}

TEST(Ttq, SparsityZeroIsBinaryEvenForALatentZero) {
  const Quantized quantized = WithSparsity(0)->Quantize(Latent(), Floats({3, 5}));
  EXPECT_THAT(Values(quantized.weights), ElementsAre(-5, -5, -5, 3, 3, 3));
  EXPECT_THAT(Values(quantized.threshold), ElementsAre(0));
}

TEST(Ttq, FittedScalesAreTheMeanSizesAndStayPositive) {
  const auto ttq = WithThreshold(0.25);
  EXPECT_THAT(Values(ttq->Start(Latent())), ElementsAre(1, 1.375));
  EXPECT_THAT(Values(ttq->Start(Floats({1, 3}))), ElementsAre(2, 2));
  EXPECT_THAT(Values(ttq->Start(Floats({0, 0}))), testing::Each(testing::Gt(0)));
  const at::Tensor scales = Floats({-11, 0.5F});
  ttq->Constrain(Latent(), scales);
  EXPECT_THAT(Values(scales), ElementsAre(testing::Gt(0), FloatEq(0.5)));
}

TEST(Ttq, PerChannelEachFilterHasItsOwnScales) {
  v1::QuantSpec spec;
  spec.set_threshold(0.25);
  spec.set_per_channel(true);
  const at::Tensor latent = Floats({-2, 1, 0, 0.75F, -1, 1.25F}).view({2, 3});
  const auto ttq = MakeTtq(spec);
  EXPECT_THAT(Values(ttq->Start(latent)), ElementsAre(1, 2, 1, 1));
  const Quantized quantized = ttq->Quantize(latent, Floats({3, 5, 7, 11}).view({2, 2}));
  EXPECT_THAT(Values(quantized.weights), ElementsAre(-5, 3, 0, 7, -11, 7));
  const QuantizerGradients gradients = ttq->Backward(quantized, Floats({1, 2, 4, 8, 16, 32}).view({2, 3}));
  EXPECT_THAT(Values(gradients.latent), ElementsAre(5, 6, 4, 56, 176, 224));
  EXPECT_THAT(Values(gradients.scales), ElementsAre(2, -1, 40, -16));
}

TEST(Ttq, NormalizingKeepsTheLargestLatentWeightAtOne) {
  v1::QuantSpec spec;
  spec.set_threshold(0.25);
  spec.set_normalize(true);
  const at::Tensor latent = Latent();
  EXPECT_THAT(Values(MakeTtq(spec)->Start(latent)), ElementsAre(1, 1.375));
  EXPECT_THAT(Values(latent), ElementsAre(-1, -0.375, -0.25, 0, 0.25, 0.5));
  MakeTtq(spec)->Constrain(latent.mul_(8), Floats({1, 1}));
  EXPECT_EQ(Values(latent)[0], -1);
}

TEST(Ttq, AGpuMatchesTheCpu) {
  if (UsableGpus().empty()) GTEST_SKIP() << "This machine has no GPU.";
  const at::Tensor latent = Normal({37, 19, 3, 3});
  const at::Tensor gradient = Normal(latent.sizes().vec(), 2);
  const at::Tensor scales = Floats({0.75F, 1.25F});
  for (const auto& ttq : {WithThreshold(0.05), WithSparsity(0.5), WithSparsity(0)}) {
    const Quantized on_cpu = ttq->Quantize(latent, scales);
    const Quantized on_gpu = ttq->Quantize(latent.cuda(), scales.cuda());
    EXPECT_TRUE(on_gpu.weights.cpu().equal(on_cpu.weights));
    EXPECT_TRUE(ttq->Backward(on_gpu, gradient.cuda()).latent.cpu().equal(ttq->Backward(on_cpu, gradient).latent));
  }
}

}  // namespace
}  // namespace ttq
