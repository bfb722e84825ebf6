#pragma once

#include "quant/cut.h"

namespace ttq {

// What BinaryConnect and TernaryConnect share. The one scale is the size that stands for 1 in their rules. It never
// changes, and the latent weights are clipped to it.
class Connect : public Quantizer {
 public:
  QuantizerTraits traits() const override { return {.stochastic = true}; }

  // Trained weights have long tails. With the largest as 1, a typical one would be near 0.1 and its draws nearly noise.
  at::Tensor Start(const at::Tensor& weights) const override {
    at::Tensor scales = weights.abs().mean().mul(mean_sizes_).minimum(weights.abs().max()).clamp_min(1e-6).view({1});
    Constrain(weights, scales);
    return scales;
  }

  at::Tensor Restart(const at::Tensor& weights) const override { return weights.abs().max().clamp_min(1e-6).view({1}); }

  Quantized Draw(const at::Tensor& latent, const at::Tensor& scales, const at::Tensor& uniform) const override {
    return CutAt(DrawSigns(latent.div(scales[0]), uniform), latent.new_zeros({}),
                 TernaryCodebook(scales[0], scales[0]));
  }

  void Constrain(const at::Tensor& latent, const at::Tensor& scales) const override {
    latent.clamp_(scales[0].neg(), scales[0]);
  }

 protected:
  // The scale is so many times the weights' mean size, which should make a typical draw as large as a typical weight.
  explicit Connect(int mean_sizes) : mean_sizes_(mean_sizes) {}

 private:
  // `unit` is the latent weights, between -1 and 1. Only the signs of the result count.
  virtual at::Tensor DrawSigns(const at::Tensor& unit, const at::Tensor& uniform) const = 0;

  int mean_sizes_;
};

}  // namespace ttq
