#pragma once

#include <ATen/core/Tensor.h>

#include <span>
#include <vector>

#include "quant/kernels/ttq_ops.h"
#include "quant/quantizer.h"

namespace ttq {

// What TTQ's quantizers do in a step, for all layers of a flat buffer together. On a GPU that takes at most nine
// launches forward and three backward, with no wait. The same inputs give the same bits.
class FusedTtq {
 public:
  // Views of `values`. The scales are [2], or [output channels, 2].
  struct Layer {
    at::Tensor latent;
    at::Tensor scales;
    v1::QuantSpec spec;
  };

  static constexpr int64_t kLanesOnGpu = 64;

  // The quantizer whose results it must give for this layer.
  static std::unique_ptr<Quantizer> Reference(const Layer& layer);

  // A CPU is fastest with one lane, which is the default there.
  FusedTtq(const at::Tensor& values, std::span<const Layer> layers, int64_t lanes = 0);

  // Returns a buffer like `values`, with the ternary weights in the place of the latent ones. The next call reuses it.
  const at::Tensor& Quantize() const;
  // Of a buffer like `values`: turns the gradients by the last Quantize's weights into those by the latent ones, and
  // sets those by the scales.
  void Backward(const at::Tensor& gradients) const;

 private:
  template <typename Item>
  Item* Place(std::vector<Item> items);

  at::Tensor values_;
  at::Tensor weights_;
  // The searches, the counts and the ties, to be cleared at once.
  at::Tensor tallies_;
  std::vector<at::Tensor> memory_;
  ops::Buffers buffers_{};
  int64_t layers_ = 0;
  int64_t chunks_ = 0;
  int64_t codebooks_ = 0;
  int rounds_ = 1;
};

}  // namespace ttq
