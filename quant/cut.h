#pragma once

#include "quant/quantizer.h"

// The ways to cut latent weights into negative, zero and positive ones.
namespace ttq {

// [-negative, 0, positive], along a new last axis.
at::Tensor TernaryCodebook(const at::Tensor& positive, const at::Tensor& negative);

Quantized CutAt(const at::Tensor& latent, const at::Tensor& threshold, const at::Tensor& codebook);
// Makes no zeros: a latent weight of exactly 0 counts as positive.
Quantized CutBySign(const at::Tensor& latent, const at::Tensor& codebook);
// By the settings' threshold or sparsity.
Quantized CutAsSet(const at::Tensor& latent, const v1::QuantSpec& spec, const at::Tensor& codebook);

// For a fixed sparsity.
int64_t CountZeros(const v1::QuantSpec& spec, int64_t weights);

}  // namespace ttq
