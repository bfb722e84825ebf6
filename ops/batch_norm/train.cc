#include <ATen/ops/batch_norm.h>
#include <ATen/ops/full_like.h>
#include <ATen/ops/stack.h>

#include "ops/common/aten.h"

namespace ttq::ops::batch_norm {
namespace {

// Every rank's loss depends on the sum, so its gradient is summed over the ranks too.
at::Tensor SumOverRanks(const at::Tensor& local, const TrainMode& mode) {
  const auto sum = [in_place = mode.sum_over_ranks](const at::Tensor& part) {
    at::Tensor total = part.detach().clone(at::MemoryFormat::Contiguous);
    in_place(total);
    return total;
  };
  at::Tensor total = sum(local).add(local.sub(local.detach()));
  if (total.requires_grad()) total.register_hook(sum);
  return total;
}

at::Tensor Synchronized(const TrainCall& call, double momentum, double epsilon) {
  const std::span<const at::Tensor> own = call.tensors;
  const at::Tensor x = call.input().to(at::kFloat);
  // In double, since the variance is a small difference of these.
  const at::Tensor sum = x.sum({0, 2, 3}, false, at::kDouble);
  const at::Tensor squares = x.square().sum({0, 2, 3}, false, at::kDouble);
  const at::Tensor totals =
      SumOverRanks(at::stack({sum, squares, at::full_like(sum, x.numel() / x.size(1))}), call.mode);
  const at::Tensor count = totals[2].detach();
  const at::Tensor mean = totals[0].div(count);
  const at::Tensor variance = totals[1].div(count).sub(mean.square()).clamp_min(0);
  own[2].lerp_(mean.detach().to(at::kFloat), momentum);
  own[3].lerp_(variance.detach().mul(count).div(count.sub(1).clamp_min(1)).to(at::kFloat), momentum);
  const at::Tensor scale = variance.add(epsilon).rsqrt().to(at::kFloat).mul(own[0]);
  return x.sub(PerChannel(mean.to(at::kFloat)))
      .mul(PerChannel(scale))
      .add(PerChannel(own[1]))
      .to(call.input().scalar_type());
}

}  // namespace

at::Tensor Train(const TrainCall& call) {
  const v1::BatchNorm& norm = call.node.batch_norm();
  const std::span<const at::Tensor> own = call.tensors;
  if (norm.folded()) return ScaleAndShift(call.input(), own[0], own[1]);
  const double momentum = call.mode.MomentumOf(norm);
  if (call.mode.training && call.mode.sum_over_ranks) return Synchronized(call, momentum, norm.epsilon());
  return at::batch_norm(call.input(), own[0], own[1], own[2], own[3], call.mode.training, momentum, norm.epsilon(),
                        /*cudnn_enabled=*/true);
}

}  // namespace ttq::ops::batch_norm
