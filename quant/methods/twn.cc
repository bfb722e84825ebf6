#include "quant/cut.h"

namespace ttq::methods::twn {
namespace {

// Ternary Weight Networks: a threshold of 0.7 times the mean size, and one scale for both signs. The scale is not
// learnt: at each step, it is the mean size of the weights that are kept.
class Twn : public Quantizer {
 public:
  Quantized Quantize(const at::Tensor& latent, const at::Tensor& /*scales*/) const override {
    const at::Tensor sizes = latent.abs();
    const at::Tensor threshold = sizes.mean().mul(0.7);
    const at::Tensor kept = sizes.gt(threshold);
    const at::Tensor scale = sizes.mul(kept).sum().div(kept.sum().clamp_min(1));
    return CutAt(latent, threshold, TernaryCodebook(scale, scale));
  }
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& /*spec*/) { return std::make_unique<Twn>(); }

}  // namespace ttq::methods::twn
