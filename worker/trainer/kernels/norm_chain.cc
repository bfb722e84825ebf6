#include <cmath>

#include "worker/trainer/kernels/calling.h"

namespace ttq::kernels {
namespace {

int64_t CountPixels(const at::Tensor& x) { return x.numel() / x.size(1); }

void OverPixels(const at::Tensor& x, const std::function<void(int64_t, Pixels)>& work) {
  InParts(CountPixels(x), [&](int64_t part, Span share) {
    work(part, {.begin = share.begin, .end = share.end, .channels = x.size(1)});
  });
}

// Returns [2, channels].
std::vector<double> SumOverPixels(const at::Tensor& x, const std::function<void(Pixels, double*)>& add) {
  const int64_t size = 2 * x.size(1);
  // With a gap, so that no two threads write to one line of the cache.
  const int64_t stride = size + kPanel;
  std::vector<double> sums(at::get_num_threads() * stride);
  OverPixels(x, [&](int64_t part, Pixels pixels) { add(pixels, &sums[part * stride]); });
  for (int64_t i = stride; i < std::ssize(sums); ++i) sums[i % stride] += sums[i];
  sums.resize(size);
  return sums;
}

at::Tensor Normalize(const Loops& loops, const at::Tensor& x, const Finish& finish) {
  at::Tensor y = NewActivations(x, x.size(1));
  OverPixels(y, [&](int64_t /*part*/, Pixels pixels) { loops.normalize(pixels, Numbers(x), finish, Numbers(y)); });
  return y;
}

// The batch's, which also move the running ones.
at::Tensor MeasureRows(const Loops& loops, const NormChain& chain, const at::Tensor& x) {
  const int64_t channels = x.size(1);
  // Around the first pixel, the variance is no small difference of large sums.
  const at::Tensor mean = x.as_strided({channels}, {1}).to(at::kFloat, /*non_blocking=*/false, /*copy=*/true);
  const at::Tensor variance = at::empty({channels});
  const std::vector<double> sums =
      SumOverPixels(x, [&](Pixels pixels, double* part) { loops.add_moments(pixels, Numbers(x), Floats(mean), part); });
  const auto count = static_cast<double>(CountPixels(x));
  const auto blend = [&](float& running, double value) {
    running = static_cast<float>(chain.momentum == 1 ? value : running + (chain.momentum * (value - running)));
  };
  float* means = Floats(mean);
  float* variances = Floats(variance);
  float* running_means = Floats(chain.tensors[2]);
  float* running_variances = Floats(chain.tensors[3]);
  for (int64_t channel = 0; channel < channels; ++channel) {
    const double offset = sums[channel] / count;
    means[channel] = static_cast<float>(means[channel] + offset);
    variances[channel] = static_cast<float>(std::max((sums[channels + channel] / count) - (offset * offset), 0.0));
    blend(running_means[channel], means[channel]);
    blend(running_variances[channel], variances[channel] * count / (count - 1));
  }
  return NormRows(chain, mean, variance);
}

// Autograd follows only the tensors that are arguments, so the chain's are passed again.
struct NormChainFunction : torch::autograd::Function<NormChainFunction> {
  static at::Tensor forward(AutogradContext* context, const at::Tensor& x, const at::Tensor& /*gain*/,
                            const at::Tensor& /*bias*/, const std::optional<at::Tensor>& shortcut,
                            const NormChain* chain, const InstructionSet* set) {
    const at::Tensor rows = MeasureRows(LoopsFor(*set, x), *chain, x);
    at::Tensor y = Normalize(LoopsFor(*set, x), x, FinishOf(rows, shortcut.value_or(at::Tensor()), chain->relu));
    context->save_for_backward({x, chain->relu && shortcut ? y : at::Tensor(), rows});
    context->saved_data["has_shortcut"] = shortcut.has_value();
    context->saved_data["relu"] = chain->relu;
    SaveSet(*context, *set);
    return y;
  }

  static variable_list backward(AutogradContext* context, const variable_list& gradients) {
    const variable_list saved = context->get_saved_variables();
    const at::Tensor& x = saved[0];
    const int64_t channels = x.size(1);
    const Loops& loops = LoopsFor(SavedSet(*context), x);
    const at::Tensor dy = ChannelsLast(gradients[0]);
    const float* rows = Floats(saved[2]);
    const Upstream upstream{.dy = Numbers(dy),
                            .x = Numbers(x),
                            .mean = rows + (kMean * channels),
                            .y = Numbers(saved[1]),
                            .finish = FinishOf(saved[2], {}, context->saved_data["relu"].toBool())};
    const std::vector<double> sums =
        SumOverPixels(x, [&](Pixels pixels, double* part) { loops.add_gradient_sums(pixels, upstream, part); });

    const at::Tensor gain_gradient = at::empty({channels});
    const at::Tensor bias_gradient = at::empty({channels});
    float* by_gain = Floats(gain_gradient);
    float* by_bias = Floats(bias_gradient);
    std::vector<float> factors(3 * channels);
    const auto count = static_cast<float>(CountPixels(x));
    for (int64_t channel = 0; channel < channels; ++channel) {
      const float inverse_deviation = rows[(kInverseDeviation * channels) + channel];
      by_bias[channel] = static_cast<float>(sums[channel]);
      by_gain[channel] = static_cast<float>(sums[channels + channel] * inverse_deviation);
      factors[channel] = rows[(kScale * channels) + channel];
      factors[channels + channel] = -factors[channel] / count * by_gain[channel] * inverse_deviation;
      factors[(2 * channels) + channel] = -factors[channel] / count * by_bias[channel];
    }

    const at::Tensor dx = NewActivations(x, channels);
    const at::Tensor g = context->saved_data["has_shortcut"].toBool() ? NewActivations(x, channels) : at::Tensor();
    OverPixels(x, [&](int64_t /*part*/, Pixels pixels) {
      loops.input_gradient(pixels, upstream, factors.data(), Numbers(dx), Numbers(g));
    });
    return {dx, gain_gradient, bias_gradient, g, {}, {}};
  }
};

}  // namespace

at::Tensor NormRows(const NormChain& chain, const at::Tensor& mean, const at::Tensor& variance) {
  const int64_t channels = mean.numel();
  at::Tensor result = at::empty({kNormRows, channels});
  float* rows = Floats(result);
  const float* gains = Floats(chain.tensors[0]);
  const float* biases = Floats(chain.tensors[1]);
  const float* means = Floats(mean);
  const float* variances = Floats(variance);
  for (int64_t channel = 0; channel < channels; ++channel) {
    const auto inverse_deviation = static_cast<float>(1 / std::sqrt(variances[channel] + chain.epsilon));
    const float scale = gains[channel] * inverse_deviation;
    rows[(kScale * channels) + channel] = scale;
    rows[(kShift * channels) + channel] = biases[channel] - (means[channel] * scale);
    rows[(kMean * channels) + channel] = means[channel];
    rows[(kInverseDeviation * channels) + channel] = inverse_deviation;
  }
  return result;
}

bool Covers(const NormChain& chain, const at::Tensor& x, at::IntArrayRef sizes) {
  if (!HasLoops(x) || sizes[1] % kPanel != 0) return false;
  if (chain.shortcut.defined() && chain.shortcut.sizes() != sizes) return false;
  if (chain.training) return sizes[0] * sizes[2] * sizes[3] > 1;
  // There is no gradient for running statistics.
  return !x.requires_grad() && !chain.tensors[0].requires_grad() &&
         !(chain.shortcut.defined() && chain.shortcut.requires_grad());
}

at::Tensor Run(const InstructionSet& set, const NormChain& chain, const at::Tensor& x) {
  const at::Tensor shortcut = ChannelsLast(chain.shortcut);
  if (!chain.training) {
    const at::Tensor rows = NormRows(chain, chain.tensors[2], chain.tensors[3]);
    return Normalize(LoopsFor(set, x), ChannelsLast(x), FinishOf(rows, shortcut, chain.relu));
  }
  return NormChainFunction::apply(ChannelsLast(x), chain.tensors[0], chain.tensors[1],
                                  shortcut.defined() ? std::optional(shortcut) : std::nullopt, &chain, &set);
}

}  // namespace ttq::kernels
