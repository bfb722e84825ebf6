#include "worker/trainer/learn/optimizer.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "quant/kernels/run.h"

namespace ttq {
namespace {

constexpr double kAdamBeta2 = 0.999;

// ATen refuses a factor that float32 cannot hold. Capped, it makes the trial diverge, which is the truth about it.
double Capped(double factor) { return std::min<double>(factor, std::numeric_limits<float>::max()); }

float Narrow(double factor) { return static_cast<float>(Capped(factor)); }

void UpdateInOnePass(const v1::TrainSpec& train, const UpdateSettings& settings, const at::Tensor& values,
                     const at::Tensor& gradient, const std::vector<at::Tensor>& moments) {
  const ops::PaceSource pace{.given = PaceOf(train, settings), .stored = settings.stored_pace};
  if (train.optimizer() == v1::OPTIMIZER_SGD) {
    const ops::Sgd sgd{.values = values.data_ptr<float>(),
                       .gradients = gradient.const_data_ptr<float>(),
                       .momenta = moments[0].data_ptr<float>(),
                       .decay = Narrow(settings.weight_decay),
                       .momentum = Narrow(train.momentum()),
                       .pace = pace};
    ops::Run(values.device(), sgd, values.numel());
    return;
  }
  const bool decoupled = train.optimizer() == v1::OPTIMIZER_ADAMW;
  const ops::Adam adam{.values = values.data_ptr<float>(),
                       .gradients = gradient.const_data_ptr<float>(),
                       .means = moments[0].data_ptr<float>(),
                       .squares = moments[1].data_ptr<float>(),
                       .decay = decoupled ? 0 : Narrow(settings.weight_decay),
                       .mean_share = Narrow(1 - train.momentum()),
                       .square_share = Narrow(1 - kAdamBeta2),
                       .epsilon = Narrow(train.adam_epsilon()),
                       .pace = pace};
  ops::Run(values.device(), adam, values.numel());
}

}  // namespace

ops::Pace PaceOf(const v1::TrainSpec& train, const UpdateSettings& settings) {
  if (train.optimizer() == v1::OPTIMIZER_SGD) return {.rate = Narrow(settings.rate), .root_correction = 1, .kept = 1};
  return {.rate = Narrow(settings.rate / (1 - std::pow(train.momentum(), settings.step))),
          .root_correction = Narrow(std::sqrt(1 - std::pow(kAdamBeta2, settings.step))),
          .kept = train.optimizer() == v1::OPTIMIZER_ADAMW ? 1 - Narrow(settings.rate * settings.weight_decay) : 1};
}

size_t CountMoments(const v1::TrainSpec& train) { return train.optimizer() == v1::OPTIMIZER_SGD ? 1 : 2; }

void Update(const v1::TrainSpec& train, const UpdateSettings& settings, const at::Tensor& values,
            const at::Tensor& gradient, const std::vector<at::Tensor>& moments) {
  if (!train.plain_kernels()) {
    UpdateInOnePass(train, settings, values, gradient, moments);
    return;
  }
  const bool decoupled = train.optimizer() == v1::OPTIMIZER_ADAMW;
  if (decoupled) values.mul_(1 - Capped(settings.rate * settings.weight_decay));
  const at::Tensor decayed =
      settings.weight_decay == 0 || decoupled ? gradient : gradient.add(values, Capped(settings.weight_decay));
  if (train.optimizer() == v1::OPTIMIZER_SGD) {
    values.sub_(moments[0].mul_(train.momentum()).add_(decayed), Capped(settings.rate));
    return;
  }
  moments[0].lerp_(decayed, 1 - train.momentum());
  moments[1].mul_(kAdamBeta2).addcmul_(decayed, decayed, 1 - kAdamBeta2);
  const double first_correction = 1 - std::pow(train.momentum(), settings.step);
  const double second_correction = 1 - std::pow(kAdamBeta2, settings.step);
  const at::Tensor denominator = moments[1].sqrt().div_(std::sqrt(second_correction)).add_(train.adam_epsilon());
  values.addcdiv_(moments[0], denominator, -Capped(settings.rate / first_correction));
}

}  // namespace ttq
