#include "worker/trainer/learn/operators.h"

#include <ATen/ops/avg_pool2d.h>
#include <ATen/ops/batch_norm.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/constant_pad_nd.h>
#include <ATen/ops/conv2d.h>
#include <ATen/ops/elu.h>
#include <ATen/ops/full_like.h>
#include <ATen/ops/gelu.h>
#include <ATen/ops/hardswish.h>
#include <ATen/ops/hardtanh.h>
#include <ATen/ops/leaky_relu.h>
#include <ATen/ops/linear.h>
#include <ATen/ops/max_pool2d.h>
#include <ATen/ops/softplus.h>
#include <ATen/ops/stack.h>

#include <algorithm>
#include <limits>

#include "worker/trainer/device.h"
#include "worker/trainer/kernels/operators.h"

namespace ttq {
namespace {

using Tensors = std::span<const at::Tensor>;

constexpr auto kChannelsLast = at::MemoryFormat::ChannelsLast;

at::Tensor PerChannel(const at::Tensor& values) { return values.view({1, -1, 1, 1}); }

at::Tensor ScaleAndShift(const at::Tensor& x, const at::Tensor& scale, const at::Tensor& shift) {
  return x.mul(PerChannel(scale)).add(PerChannel(shift)).to(x.scalar_type());
}

at::Tensor Pad(const at::Tensor& x, const v1::Margin& channels, const v1::Margin& height, const v1::Margin& width,
               double value = 0) {
  return at::constant_pad_nd(
      x, {width.before(), width.after(), height.before(), height.after(), channels.before(), channels.after()}, value);
}

bool KeepsSize(const v1::Window& window) {
  return window.stride() == 1 && window.dilation() == 1 && window.padding().before() == 1 &&
         window.padding().after() == 1;
}

at::Tensor Convolve(const v1::Conv& conv, const at::Tensor& x, Tensors own, const Pass& pass) {
  const v1::Window& height = conv.height();
  const v1::Window& width = conv.width();
  if (IsCovered(conv, x, own, pass)) {
    const at::Tensor y = kernels::Conv3x3(*pass.kernels, x, own[0]).y;
    return conv.bias() ? y.add(PerChannel(own[1].to(y.scalar_type()))) : y;
  }
  // ATen's emulation is many times slower than float32.
  if (x.scalar_type() == at::kBFloat16 && x.is_cpu() && !HasBfloat16(x.device())) {
    return Convolve(conv, x.to(at::kFloat), own, pass).to(at::kBFloat16);
  }
  const bool even =
      height.padding().before() == height.padding().after() && width.padding().before() == width.padding().after();
  const at::Tensor weight = own[0].to(x.scalar_type()).contiguous(kChannelsLast);
  const at::Tensor bias = conv.bias() ? own[1].to(x.scalar_type()) : at::Tensor();
  const std::array padding = {even ? height.padding().before() : 0, even ? width.padding().before() : 0};
  return at::conv2d(even ? x : Pad(x, {}, height.padding(), width.padding()), weight, bias,
                    {height.stride(), width.stride()}, padding, {height.dilation(), width.dilation()}, conv.groups())
      .contiguous(kChannelsLast);
}

// Every rank's loss depends on the sum, so its gradient is summed over the ranks too.
at::Tensor SumOverRanks(const at::Tensor& local, const Collective& ranks) {
  const auto sum = [&ranks](const at::Tensor& part) {
    at::Tensor total = part.detach().clone(at::MemoryFormat::Contiguous);
    ranks.Sum(total);
    return total;
  };
  at::Tensor total = sum(local).add(local.sub(local.detach()));
  if (total.requires_grad()) total.register_hook(sum);
  return total;
}

at::Tensor SyncBatchNorm(const at::Tensor& input, Tensors own, double momentum, double epsilon,
                         const Collective& ranks) {
  const at::Tensor x = input.to(at::kFloat);
  // In double, since the variance is a small difference of these.
  const at::Tensor sum = x.sum({0, 2, 3}, false, at::kDouble);
  const at::Tensor squares = x.square().sum({0, 2, 3}, false, at::kDouble);
  const at::Tensor totals = SumOverRanks(at::stack({sum, squares, at::full_like(sum, x.numel() / x.size(1))}), ranks);
  const at::Tensor count = totals[2].detach();
  const at::Tensor mean = totals[0].div(count);
  const at::Tensor variance = totals[1].div(count).sub(mean.square()).clamp_min(0);
  own[2].lerp_(mean.detach().to(at::kFloat), momentum);
  own[3].lerp_(variance.detach().mul(count).div(count.sub(1).clamp_min(1)).to(at::kFloat), momentum);
  const at::Tensor scale = variance.add(epsilon).rsqrt().to(at::kFloat).mul(own[0]);
  return x.sub(PerChannel(mean.to(at::kFloat))).mul(PerChannel(scale)).add(PerChannel(own[1])).to(input.scalar_type());
}

at::Tensor BatchNorm(const v1::BatchNorm& norm, const at::Tensor& x, Tensors own, const Pass& pass) {
  if (norm.folded()) return ScaleAndShift(x, own[0], own[1]);
  const double momentum = MomentumOf(norm, pass);
  if (pass.training && pass.sync_batch_norm != nullptr) {
    return SyncBatchNorm(x, own, momentum, norm.epsilon(), *pass.sync_batch_norm);
  }
  return at::batch_norm(x, own[0], own[1], own[2], own[3], pass.training, momentum, norm.epsilon(),
                        /*cudnn_enabled=*/true);
}

// As [N, H, W, C], so that the gradient comes with its channels last too.
at::Tensor Slice(const v1::Slice& slice, const at::Tensor& input) {
  at::Tensor x = input.permute({0, 2, 3, 1});
  const auto cut = [&x](int axis, const v1::Range& range) {
    x = x.slice(axis, range.start(), range.end(), range.step());
  };
  if (slice.has_height()) cut(1, slice.height());
  if (slice.has_width()) cut(2, slice.width());
  if (slice.has_channels()) cut(3, slice.channels());
  return x.permute({0, 3, 1, 2});
}

at::Tensor Linear(const v1::Linear& linear, const at::Tensor& x, Tensors own) {
  const at::Tensor bias = linear.bias() ? own[1].to(x.scalar_type()) : at::Tensor();
  return at::linear(x.flatten(1), own[0].to(x.scalar_type()), bias).view({x.size(0), -1, 1, 1});
}

// ATen pads a pool alike on both sides, and by at most half its window.
bool AtenCanPad(const v1::Window& window) {
  return window.padding().before() == window.padding().after() && 2 * window.padding().before() <= window.size();
}

at::Tensor Pool(const v1::Pool& pool, const at::Tensor& x, bool maximum) {
  const v1::Window& height = pool.height();
  const v1::Window& width = pool.width();
  const auto run = [&](const at::Tensor& input, at::IntArrayRef padding) {
    const std::array size = {height.size(), width.size()};
    const std::array stride = {height.stride(), width.stride()};
    if (maximum) return at::max_pool2d(input, size, stride, padding, {height.dilation(), width.dilation()});
    return at::avg_pool2d(input, size, stride, padding, /*ceil_mode=*/false, /*count_include_pad=*/false);
  };
  if (AtenCanPad(height) && AtenCanPad(width)) return run(x, {height.padding().before(), width.padding().before()});
  const auto run_padded = [&](const at::Tensor& input, double value) {
    return run(Pad(input, {}, height.padding(), width.padding(), value), {0, 0});
  };
  if (maximum) return run_padded(x, -std::numeric_limits<double>::infinity());
  return run_padded(x, 0).div(run_padded(x.new_ones({1, 1, x.size(2), x.size(3)}), 0));
}

at::Tensor Activate(const v1::Activation& activation, const at::Tensor& x) {
  switch (activation.function()) {
    case v1::FUNCTION_SIGMOID: return x.sigmoid();
    case v1::FUNCTION_TANH: return x.tanh();
    case v1::FUNCTION_HARD_SWISH: return at::hardswish(x);
    case v1::FUNCTION_LEAKY_RELU: return at::leaky_relu(x, activation.alpha());
    case v1::FUNCTION_ELU: return at::elu(x, activation.alpha());
    case v1::FUNCTION_GELU: return at::gelu(x);
    case v1::FUNCTION_GELU_TANH: return at::gelu(x, "tanh");
    case v1::FUNCTION_SOFTPLUS: return at::softplus(x);
    case v1::FUNCTION_ERF: return x.erf();
    default: throw Error("An activation has no function.");
  }
}

at::Tensor Clip(const v1::Clip& clip, const at::Tensor& x) {
  // ATen refuses a bound that bf16 cannot hold.
  constexpr float kLargest = 1e38F;
  return at::hardtanh(x, std::clamp(clip.low(), -kLargest, kLargest), std::clamp(clip.high(), -kLargest, kLargest));
}

at::Tensor Concat(const v1::Node& node, Tensors values) {
  std::vector<at::Tensor> parts;
  for (const int input : node.inputs()) parts.push_back(values[input]);
  return at::cat(parts, 1);
}

at::Tensor Transpose(const v1::Transpose& transpose, const at::Tensor& x) {
  std::vector<int64_t> sizes = {x.size(0)};
  std::vector<int64_t> order = {0};
  sizes.insert(sizes.end(), transpose.sizes().begin(), transpose.sizes().end());
  for (const int64_t axis : transpose.order()) order.push_back(axis + 1);
  return x.reshape(sizes).permute(order).reshape({x.size(0), -1, 1, 1});
}

}  // namespace

bool IsCovered(const v1::Conv& conv, const at::Tensor& x, Tensors own, const Pass& pass) {
  return pass.kernels != nullptr && conv.groups() == 1 && KeepsSize(conv.height()) && KeepsSize(conv.width()) &&
         kernels::CoversConv3x3(x, own[0]);
}

double MomentumOf(const v1::BatchNorm& norm, const Pass& pass) {
  return std::max(norm.momentum(), pass.least_momentum);
}

at::Tensor RunNode(const v1::Node& node, Tensors values, Tensors own, const Pass& pass) {
  const at::Tensor& x = values[node.inputs(0)];
  switch (node.op_case()) {
    case v1::Node::kConv: return Convolve(node.conv(), x, own, pass);
    case v1::Node::kLinear: return Linear(node.linear(), x, own);
    case v1::Node::kBatchNorm: return BatchNorm(node.batch_norm(), x, own, pass);
    case v1::Node::kRelu: return x.relu();
    case v1::Node::kAdd: return x.add(values[node.inputs(1)]);
    case v1::Node::kPad: return Pad(x, node.pad().channels(), node.pad().height(), node.pad().width());
    case v1::Node::kSlice: return Slice(node.slice(), x);
    case v1::Node::kGlobalAveragePool: return x.mean({2, 3}, /*keepdim=*/true);
    case v1::Node::kMaxPool: return Pool(node.max_pool(), x, /*maximum=*/true);
    case v1::Node::kAveragePool: return Pool(node.average_pool(), x, /*maximum=*/false);
    case v1::Node::kClip: return Clip(node.clip(), x);
    case v1::Node::kActivation: return Activate(node.activation(), x);
    case v1::Node::kPrelu: return x.prelu(own[0].to(x.scalar_type()));
    case v1::Node::kAffine: return ScaleAndShift(x, own[0], own[1]);
    case v1::Node::kMul: return x.mul(values[node.inputs(1)]);
    case v1::Node::kConcat: return Concat(node, values);
    case v1::Node::kReshape: {
      const v1::Shape& shape = node.reshape().shape();
      return x.reshape({x.size(0), shape.channels(), shape.height(), shape.width()});
    }
    case v1::Node::kTranspose: return Transpose(node.transpose(), x);
    case v1::Node::OP_NOT_SET: break;
  }
  throw Error("The node {} has no operator.", node.name());
}

}  // namespace ttq
