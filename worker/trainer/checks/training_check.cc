#include "worker/trainer/checks/training_check.h"

#include <ATen/core/Tensor.h>
#include <ATen/ops/arange.h>
#include <ATen/ops/batch_norm.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/conv2d.h>
#include <ATen/ops/cross_entropy_loss.h>
#include <ATen/ops/linear.h>

#include "base/error.h"
#include "worker/trainer/device.h"

namespace ttq {
namespace {

constexpr int64_t kSize = 8;

// Numbers without a pattern, the same on every device.
at::Tensor Leaf(at::IntArrayRef sizes, c10::Device device) {
  const at::Tensor counting = at::arange(c10::multiply_integers(sizes), at::kDouble);
  return counting.square().sin().to(at::kFloat).view(sizes).to(device).requires_grad_();
}

// It has no ReLU, at whose corner rounding would make a gradient jump.
at::Tensor Gradients(c10::Device device, at::ScalarType type) {
  const at::Tensor images = Leaf({kSize, kSize, kSize, kSize}, device);
  const at::Tensor filters = Leaf({kSize, kSize, 3, 3}, device);
  const at::Tensor scales = Leaf({kSize}, device);
  const at::Tensor shifts = Leaf({kSize}, device);
  const at::Tensor weights = Leaf({kSize, kSize * 6 * 6}, device);
  at::Tensor x = at::conv2d(images.to(type).contiguous(at::MemoryFormat::ChannelsLast), filters.to(type));
  x = at::batch_norm(x, scales, shifts, {}, {}, /*training=*/true, 0.1, 1e-5, /*cudnn_enabled=*/true);
  x = at::linear(x.flatten(1), weights.to(type)).to(at::kFloat).div(16);
  at::cross_entropy_loss(x, at::arange(kSize, at::kLong).to(device)).backward();
  std::vector<at::Tensor> gradients;
  for (const at::Tensor& leaf : {images, filters, scales, shifts, weights}) {
    gradients.push_back(leaf.grad().cpu().flatten());
  }
  return at::cat(gradients);
}

}  // namespace

void CheckTrainingStep(c10::Device gpu) {
  const at::Tensor expected = Gradients(c10::kCPU, at::kFloat);
  // The tolerances are wide, since a GPU that fails gets no work.
  for (const auto& [type, name, tolerance] : {std::tuple(at::kFloat, "fp32", 0.01), {at::kBFloat16, "bf16", 0.1}}) {
    if (type == at::kBFloat16 && !HasBfloat16(gpu)) continue;
    const auto error = Gradients(gpu, type).sub(expected).norm().div(expected.norm()).item<double>();
    if (!(error <= tolerance)) throw Error("In {}, the gradients are off by {:.2g} of their size.", name, error);
  }
}

}  // namespace ttq
