#include "worker/trainer/checks/self_check.h"

#include <ATen/ops/arange.h>
#include <ATen/ops/tensor.h>

#include "base/random.h"
#include "graph/builder.h"
#include "quant/fused_ttq.h"
#include "worker/trainer/learn/network.h"
#include "worker/trainer/learn/optimizer.h"

namespace ttq {
namespace {

// Between -1 and 1.
at::Tensor Noise(at::IntArrayRef sizes, uint64_t seed) {
  Random random(Purpose::kOrder, {seed});
  std::vector<float> values(c10::multiply_integers(sizes));
  for (float& value : values) value = (static_cast<float>(random.Next() >> 40) * 0x1p-23F) - 1;
  return at::tensor(values, at::kFloat).view(sizes);
}

void Compare(const std::string& what, const at::Tensor& ours, const at::Tensor& theirs, double tolerance) {
  const at::Tensor exact = theirs.detach().to(at::kDouble);
  const double error = ours.detach().to(at::kDouble).sub(exact).norm().item<double>() / exact.norm().item<double>();
  if (!(error <= tolerance)) throw Error("{} is off by {:.2g} of its size.", what, error);
}

// Each kind of cut. The last three have many weights of each size.
std::vector<FusedTtq::Layer> LayersIn(const at::Tensor& values) {
  constexpr int64_t kRows = 3;
  constexpr int64_t kColumns = 4321;
  std::vector<FusedTtq::Layer> layers(6);
  for (int64_t i = 0; i < std::ssize(layers); ++i) {
    FusedTtq::Layer& layer = layers[i];
    layer.latent = values.narrow(0, 100 + (i * kRows * kColumns), kRows * kColumns).view({kRows, kColumns});
    if (i >= 3) layer.latent.mul_(i).round_();
    layer.spec.set_per_channel(i % 2 == 1);
    layer.scales = i % 2 == 1 ? values.narrow(0, 10 * i, 2 * kRows).view({kRows, 2}) : values.narrow(0, 10 * i, 2);
    layer.scales.abs_().add_(0.1);
    i % 3 == 0 ? layer.spec.set_threshold(1.0 / 3)
               : layer.spec.set_sparsity(std::array{0.0, 0.4, 0.0, 0.0, 0.05, 0.7}[i]);
  }
  return layers;
}

// The logits, and in training the gradients of the images and of the tensors, or the new statistics.
std::vector<at::Tensor> RunLayers(const Pass& pass) {
  const v1::Window window = MakeWindow(3, 1, 1, 1);
  GraphBuilder net(MakeShape(16, 9, 7));
  const int inner = net.Relu(net.BatchNorm("bn1", net.Conv("conv1", GraphBuilder::kInput, 48, window)));
  net.Relu(net.Add(net.BatchNorm("bn2", net.Conv("conv2", inner, 16, window)), GraphBuilder::kInput));
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(net.graph())) {
    const at::Tensor noise = Noise(spec.shape, tensors.size());
    tensors.push_back(spec.IsTrained() ? noise.requires_grad_(pass.training) : noise.add(2));
  }
  const at::Tensor images = Noise({9, 16, 9, 7}, 100).requires_grad_(pass.training);
  std::vector<at::Tensor> outcome = {Network(net.graph()).Forward(tensors, images, pass)};
  if (!pass.training) return outcome;
  // This gradient fades where the last ReLU closes, so that rounding to either side there makes no jump.
  outcome[0].backward(outcome[0].detach().mul(Noise(outcome[0].sizes(), 101)));
  outcome.push_back(images.grad());
  for (const at::Tensor& tensor : tensors) outcome.push_back(tensor.requires_grad() ? tensor.grad() : tensor);
  return outcome;
}

}  // namespace

void CheckFusedTtq(c10::Device device, int64_t lanes) {
  const at::Tensor values = Noise({80'000}, 1).to(device);
  const at::Tensor upstream = Noise(values.sizes(), 2).to(device);
  const std::vector<FusedTtq::Layer> layers = LayersIn(values);
  const FusedTtq fused(values, layers, lanes);
  // Nothing may be left over from one step to the next.
  fused.Quantize();
  const at::Tensor& weights = fused.Quantize();
  const at::Tensor gradients = upstream.clone();
  fused.Backward(gradients);
  const auto part = [](const at::Tensor& buffer, const at::Tensor& like) {
    return buffer.as_strided(like.sizes(), like.strides(), like.storage_offset());
  };
  for (const FusedTtq::Layer& layer : layers) {
    const std::unique_ptr<Quantizer> plain = FusedTtq::Reference(layer);
    const Quantized quantized = plain->Quantize(layer.latent, layer.scales);
    const QuantizerGradients expected = plain->Backward(quantized, part(upstream, layer.latent));
    Compare("A ternary layer", part(weights, layer.latent), quantized.weights, 0);
    Compare("The gradient of the latent weights", part(gradients, layer.latent), expected.latent, 0);
    Compare("The gradient of Wp and Wn", part(gradients, layer.scales), expected.scales, 1e-4);
  }
}

void CheckOptimizers(c10::Device device) {
  for (const v1::Optimizer optimizer : {v1::OPTIMIZER_SGD, v1::OPTIMIZER_ADAM, v1::OPTIMIZER_ADAMW}) {
    const auto train_with = [&](bool plain_kernels) {
      v1::TrainSpec train;
      train.set_optimizer(optimizer);
      train.set_momentum(0.9);
      train.set_adam_epsilon(1e-3);
      train.set_plain_kernels(plain_kernels);
      at::Tensor values = Noise({1001}, 0).to(device);
      const std::vector<at::Tensor> moments = {values.new_zeros({1001}), values.new_zeros({1001})};
      for (int64_t step = 1; step <= 3; ++step) {
        Update(train, {.step = step, .rate = 0.5, .weight_decay = 0.1}, values, Noise({1001}, step).to(device),
               moments);
      }
      return values;
    };
    Compare("The update of " + v1::Optimizer_Name(optimizer), train_with(false), train_with(true), 1e-5);
  }
}

void CheckLayers(const kernels::InstructionSet& set) {
  for (const bool training : {false, true}) {
    const std::vector<at::Tensor> plain = RunLayers({.training = training, .kernels = nullptr});
    for (const auto& [type, name, tolerance] : {std::tuple(at::kFloat, "fp32", 1e-4), {at::kBFloat16, "bf16", 0.1}}) {
      const std::vector<at::Tensor> ours = RunLayers({.training = training, .type = type, .kernels = &set});
      for (size_t i = 0; i < plain.size(); ++i) {
        Compare(fmt::format("In {}, {} of a residual block", name, i == 0 ? "the output" : "a gradient or a statistic"),
                ours[i], plain[i], tolerance);
      }
    }
  }
}

void CheckAllReduce(const Collective& ranks) {
  const at::Tensor numbers = at::arange(1001, at::TensorOptions(ranks.device()).dtype(at::kFloat));
  const at::Tensor sum = numbers.mul(ranks.rank() + 1);
  ranks.Sum(sum);
  Compare("The sum", sum, numbers.mul(ranks.size() * (ranks.size() + 1) / 2), 0);
}

}  // namespace ttq
