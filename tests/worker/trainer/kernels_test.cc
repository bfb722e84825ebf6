#include <ATen/Context.h>
#include <ATen/Parallel.h>
#include <ATen/ops/conv2d.h>
#include <ATen/ops/randn.h>
#include <gmock/gmock.h>

#include "graph/builder.h"
#include "graph/graph.h"
#include "quant/fused_ttq.h"
#include "tests/errors.h"
#include "worker/trainer/checks/self_check.h"
#include "worker/trainer/device.h"
#include "worker/trainer/kernels/operators.h"
#include "worker/trainer/learn/network.h"

namespace ttq {

namespace kernels {
extern const InstructionSet kSixteenLanes;
}  // namespace kernels

namespace {

// An instruction set, and the number of threads.
class Kernels : public testing::TestWithParam<std::pair<const kernels::InstructionSet*, int>> {
 protected:
  static const kernels::InstructionSet& Set() { return *GetParam().first; }

  void SetUp() override {
    const kernels::InstructionSet* best = kernels::BestInstructionSet();
    if (&Set() != &kernels::kSixteenLanes && &Set() != best && best != &kernels::kAvx512) {
      GTEST_SKIP() << "This processor lacks " << Set().name << ".";
    }
    at::set_num_threads(GetParam().second);
    at::manual_seed(1);
  }
};

INSTANTIATE_TEST_SUITE_P(Trainer, Kernels,
                         testing::Values(std::pair(&kernels::kAvx2, 1), std::pair(&kernels::kAvx2, 3),
                                         std::pair(&kernels::kAvx512, 3), std::pair(&kernels::kSixteenLanes, 3)),
                         [](const auto& info) {
                           std::string name = info.param.first->name;
                           std::erase(name, '-');
                           return name + "_" + std::to_string(info.param.second);
                         });

// Some gradients are zero but for rounding.
double RelativeError(const at::Tensor& ours, const at::Tensor& theirs) {
  return ours.sub(theirs).abs().max().item<double>() / (theirs.abs().max().item<double>() + 1);
}

TEST_P(Kernels, Conv3x3AndItsGradientsMatchAtensInDouble) {
  for (const auto& [batch, inputs, outputs, height, width] : std::vector<std::array<int64_t, 5>>{
           {4, 16, 16, 32, 32}, {1, 16, 48, 5, 13}, {7, 32, 16, 7, 7}, {25, 80, 64, 3, 6}, {5, 16, 32, 4, 3}}) {
    for (const auto& [type, rounding] : {std::pair(at::kFloat, 2e-5), {at::kBFloat16, 0x1p-8}}) {
      const at::Tensor x = at::randn({batch, inputs, height, width}).to(type).requires_grad_();
      const at::Tensor weight = at::randn({outputs, inputs, 3, 3}).requires_grad_();
      const at::Tensor exact_x = x.detach().to(at::kDouble).requires_grad_();
      const at::Tensor exact_weight = weight.detach().to(at::kDouble).requires_grad_();
      ASSERT_TRUE(kernels::CoversConv3x3(x.to(at::kFloat), weight));
      const kernels::Convolved ours = kernels::Conv3x3(Set(), x, weight);
      const at::Tensor exact = at::conv2d(exact_x, exact_weight, {}, 1, 1);
      const at::Tensor upstream = at::randn(exact.sizes()).to(type);
      const at::Tensor beside = at::randn(x.sizes()).mul(10).to(type);
      ours.y.mul(upstream).sum().add(ours.x.mul(beside).sum()).backward();
      exact.mul(upstream).sum().add(exact_x.mul(beside).sum()).backward();
      EXPECT_LT(RelativeError(ours.y, exact), rounding) << x.sizes();
      EXPECT_LT(RelativeError(x.grad(), exact_x.grad()), rounding) << x.sizes();
      EXPECT_LT(RelativeError(weight.grad(), exact_weight.grad()), 2e-5) << x.sizes();
    }
  }
}

TEST_P(Kernels, RoundToBfloat16AsAtenDoes) {
  const at::Tensor x = at::randn({7, 32, 3, 5}).to(at::kBFloat16);
  // With these gains the products are exact in float32, and many lie half-way between two bf16 numbers.
  const at::Tensor gain = at::randn({32}).mul(3).round();
  const std::vector tensors = {gain, gain.mul(0), gain.mul(0), gain.mul(0).add(1)};
  EXPECT_TRUE(kernels::Run(Set(), {.tensors = tensors}, x).equal(x.mul(gain.view({-1, 1, 1})).to(at::kBFloat16)));
}

// Batch norm alone, with Relu, with Add, with both, with a shortcut that is broadcast, with a second reader, and after
// convolutions whose input has other readers.
v1::Graph EveryChain(int64_t channels) {
  GraphBuilder net(MakeShape(channels, 5, 7));
  int x = net.Relu(net.BatchNorm("a", GraphBuilder::kInput));
  const int branch = net.BatchNorm("b", x);
  x = net.Relu(net.Add(branch, net.BatchNorm("c", net.Mul(x, GraphBuilder::kInput))));
  x = net.Add(GraphBuilder::kInput, net.BatchNorm("d", x));
  x = net.Relu(net.Add(net.BatchNorm("e", x), net.GlobalAveragePool(x)));
  const v1::Window window = MakeWindow(3, 1, 1, 1);
  const int early = net.Conv("early", x, channels, window);
  x = net.Add(net.BatchNorm("g", net.Conv("late", x, channels, window)), x);
  x = net.Relu(net.Add(net.BatchNorm("h", early), x));
  x = net.BatchNorm("f", x);
  net.Add(net.Relu(x), x);
  return net.graph();
}

// The logits, the gradient of the images, and for each tensor its gradient or its new statistics.
std::vector<at::Tensor> Comparison(const v1::Graph& graph, const Pass& pass) {
  at::manual_seed(2);
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(graph)) {
    const at::Tensor values = at::randn(spec.shape).to(pass.type);
    tensors.push_back(spec.IsTrained() ? values.requires_grad_(pass.training) : values.abs().add(0.5));
  }
  const at::Tensor images = at::randn({3, graph.input().channels(), 5, 7}).add(2).requires_grad_(pass.training);
  std::vector<at::Tensor> outcome = {Network(graph).Forward(tensors, images, pass)};
  if (!pass.training) return outcome;
  outcome[0].backward(at::randn(outcome[0].sizes()));
  outcome.push_back(images.grad());
  for (const at::Tensor& tensor : tensors) outcome.push_back(tensor.requires_grad() ? tensor.grad() : tensor);
  return outcome;
}

TEST_P(Kernels, FusedBatchNormIsAsExactAsThePlainNodesAndRepeatsBitForBit) {
  for (const auto& [channels, training] : {std::pair(16, true), {48, true}, {48, false}, {20, true}}) {
    const std::vector<at::Tensor> plain = Comparison(EveryChain(channels), {.training = training, .kernels = nullptr});
    const std::vector<at::Tensor> exact = Comparison(EveryChain(channels), {.training = training, .type = at::kDouble});
    const std::vector<at::Tensor> fused = Comparison(EveryChain(channels), {.training = training, .kernels = &Set()});
    const std::vector<at::Tensor> again = Comparison(EveryChain(channels), {.training = training, .kernels = &Set()});
    EXPECT_EQ(fused[0].equal(plain[0]), channels == 20) << "Only that one is left to ATen.";
    for (size_t i = 0; i < plain.size(); ++i) {
      // A channel that is nearly constant magnifies any rounding.
      EXPECT_LT(RelativeError(fused[i], exact[i]), 1e-4 + (5 * RelativeError(plain[i], exact[i])))
          << channels << " channels, tensor " << i;
      EXPECT_TRUE(fused[i].equal(again[i]));
    }
  }
}

TEST_P(Kernels, ReluPassesNanOn) {
  const std::vector<at::Tensor> tensors(4, at::randn({16}).abs());
  for (const at::ScalarType type : {at::kFloat, at::kBFloat16}) {
    const at::Tensor x = at::randn({1, 16, 2, 2}).fill_(NAN).to(type);
    EXPECT_TRUE(kernels::Run(Set(), {.tensors = tensors, .relu = true}, x).isnan().all().item<bool>());
  }
}

TEST_P(Kernels, PassTheirSelfCheck) { EXPECT_NO_THROW(CheckLayers(Set())); }

TEST(SelfCheck, NoticesAKernelThatLeavesOutATile) {
  kernels::InstructionSet broken = kernels::kSixteenLanes;
  broken.fp32.weight_gradient = [](const kernels::Conv& conv, kernels::Span tiles, auto... rest) {
    kernels::kSixteenLanes.fp32.weight_gradient(conv, {.begin = tiles.begin + 1, .end = tiles.end}, rest...);
  };
  EXPECT_THAT([&] { CheckLayers(broken); }, FailsWith<Error>("In fp32, a gradient"));
}

TEST(FusedKernels, MatchAtenOnTheCpuAlsoWhenSplitAsOnAGpu) {
  EXPECT_NO_THROW(CheckFusedTtq(c10::kCPU));
  EXPECT_NO_THROW(CheckFusedTtq(c10::kCPU, FusedTtq::kLanesOnGpu));
  EXPECT_NO_THROW(CheckOptimizers(c10::kCPU));
}

TEST(FusedKernels, MatchAtenOnAGpu) {
  if (UsableGpus().empty()) GTEST_SKIP() << "This machine has no GPU.";
  const c10::Device gpu(c10::kCUDA, static_cast<c10::DeviceIndex>(UsableGpus().front()));
  EXPECT_NO_THROW(CheckFusedTtq(gpu));
  EXPECT_NO_THROW(CheckOptimizers(gpu));
}

}  // namespace
}  // namespace ttq
