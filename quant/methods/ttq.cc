#include <ATen/ops/stack.h>

#include <cmath>
#include <span>

#include "base/random.h"
#include "quant/cut.h"
#include "quant/ternary.h"

namespace ttq::methods::ttq {
namespace {

// Trained Ternary Quantization. The scales are [Wp, Wn], for the layer or for each output channel.
class Ttq : public Quantizer {
 public:
  explicit Ttq(v1::QuantSpec spec) : spec_(std::move(spec)) {}

  QuantizerTraits traits() const override { return {.trains_scales = true, .has_fused_kernels = true}; }

  bool CanGoOnFrom(const v1::QuantSpec& before) const override { return before.per_channel() == spec_.per_channel(); }

  at::Tensor Start(const at::Tensor& weights) const override {
    return FitScales(weights, CutAsSet(weights, spec_, weights.new_zeros({3})).indices);
  }

  // The scales may differ so much that the threshold would take one sign away, so the latent weights get one size:
  // He's.
  at::Tensor Restart(const at::Tensor& weights) const override {
    at::Tensor scales = FitScales(weights, CutAt(weights, weights.new_zeros({}), weights.new_zeros({3})).indices);
    const auto size = static_cast<float>(std::sqrt(2.0 / static_cast<double>(weights[0].numel())));
    uint64_t position = 0;
    for (float& weight : std::span(weights.data_ptr<float>(), weights.numel())) {
      // A zero gets a sign too, in case a lower sparsity brings it back.
      const float faint = Mix(++position) % 2 == 0 ? 1e-6F : -1e-6F;
      weight = size * (weight == 0 ? faint : std::copysign(1.0F, weight));
    }
    Constrain(weights, scales);
    return scales;
  }

  Quantized Quantize(const at::Tensor& latent, const at::Tensor& scales) const override {
    return CutAsSet(latent, spec_, TernaryCodebook(scales.select(-1, 0), scales.select(-1, 1)));
  }

  QuantizerGradients Backward(const Quantized& quantized, const at::Tensor& gradient) const override {
    return {.latent = gradient.mul(quantized.weights.abs().masked_fill_(quantized.indices.eq(kZero), 1)),
            .scales = SumsByScale(quantized.indices, gradient)};
  }

  void Constrain(const at::Tensor& latent, const at::Tensor& scales) const override {
    scales.clamp_min_(kSmallestScale);
    if (spec_.normalize()) latent.div_(latent.abs().max().clamp_min(kSmallestScale));
  }

 private:
  at::Tensor FitScales(const at::Tensor& weights, const at::Tensor& indices) const {
    const at::Tensor counts = SumsByScale(indices, weights.new_ones(weights.sizes())).abs();
    // In double, so that equal weights give exactly their size.
    at::Tensor scales = SumsByScale(indices, weights.to(at::kDouble)).div(counts.clamp_min(1)).to(at::kFloat);
    // A sign that no weight has yet takes the largest scale that there is.
    scales = scales.where(counts.gt(0), scales.max());
    Constrain(weights, scales);
    return scales;
  }

  // The sums over the positive and over the negative weights. The second is negated: a negative weight is -Wn, hence
  // the minus that the paper's equation lacks.
  at::Tensor SumsByScale(const at::Tensor& indices, const at::Tensor& values) const {
    const auto sum = [&](uint8_t index) {
      const at::Tensor chosen = values.mul(indices.eq(index));
      return spec_.per_channel() ? chosen.flatten(1).sum(1) : chosen.sum();
    };
    return at::stack({sum(kPositive), sum(kNegative).neg()}, -1);
  }

  v1::QuantSpec spec_;
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& spec) { return std::make_unique<Ttq>(spec); }

}  // namespace ttq::methods::ttq
