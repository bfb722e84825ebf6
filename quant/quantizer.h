#pragma once

#include <ATen/core/Tensor.h>

#include <memory>

#include "ttq/v1/experiment.pb.h"

namespace ttq {

struct Quantized {
  // uint8, in the shape of the latent weights.
  at::Tensor indices;
  // The value of each index: [levels], or [output channels, levels].
  at::Tensor codebook;
  // Each index's value.
  at::Tensor weights;
  // A scalar: latent weights up to this size became zero.
  at::Tensor threshold;
};

// An undefined one is zero.
struct QuantizerGradients {
  at::Tensor latent;
  at::Tensor scales;
};

struct QuantizerTraits {
  // What is not trained is left alone by the optimizer, weight decay included.
  bool trains_latent = true;
  bool trains_scales = false;
  // Draw differs from Quantize, so the statistics that batch norm gathers in training do not fit the final weights.
  bool stochastic = false;
  // In a training step, FusedTtq can do the work of all layers' quantizers at once.
  bool has_fused_kernels = false;
};

// Turns one layer's latent weights into indices and a small codebook. It holds no state: the few numbers that it keeps
// for a layer, its scales, are passed in. Tensors are contiguous float32 on one device, outside autograd.
class Quantizer {
 public:
  virtual ~Quantizer() = default;

  virtual QuantizerTraits traits() const { return {}; }
  // Whether the latent weights and scales that this method trained under other settings mean the same under its own.
  virtual bool CanGoOnFrom(const v1::QuantSpec& /*before*/) const { return true; }
  // Turns float weights on the CPU into latent ones, in place, and returns the scales that fit them. May be empty.
  virtual at::Tensor Start(const at::Tensor& weights) const;
  // The same for weights that this method has quantized with these settings, so that Quantize gives them back.
  virtual at::Tensor Restart(const at::Tensor& weights) const { return Start(weights); }
  // The weights to evaluate and to ship.
  virtual Quantized Quantize(const at::Tensor& latent, const at::Tensor& scales) const = 0;
  // The weights for one training step. A stochastic method gets `uniform`, a draw in [0, 1) for each weight.
  virtual Quantized Draw(const at::Tensor& latent, const at::Tensor& scales, const at::Tensor& /*uniform*/) const {
    return Quantize(latent, scales);
  }
  // `gradient` is that of the loss by the quantized weights. By default it passes straight through.
  virtual QuantizerGradients Backward(const Quantized& /*quantized*/, const at::Tensor& gradient) const {
    return {.latent = gradient};
  }
  // Brings both back into their ranges after an update, in place.
  virtual void Constrain(const at::Tensor& /*latent*/, const at::Tensor& /*scales*/) const {}
};

// `spec` is complete, and its method is not `none`. Calls the Make that quant/methods/NAME.cc defines in the namespace
// ttq::methods::NAME.
std::unique_ptr<Quantizer> MakeQuantizer(const v1::QuantSpec& spec);

// Whether a layer's latent weights and scales, trained as `before`, mean the same under the settings of `now`.
bool CanGoOn(const v1::QuantSpec& before, const v1::QuantSpec& now);

}  // namespace ttq
