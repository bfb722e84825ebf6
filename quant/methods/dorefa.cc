#include "quant/cut.h"

namespace ttq::methods::dorefa {
namespace {

// DoReFa-Net's binary weights: the sign times the layer's mean size.
class Dorefa : public Quantizer {
 public:
  Quantized Quantize(const at::Tensor& latent, const at::Tensor& /*scales*/) const override {
    const at::Tensor scale = latent.abs().mean();
    return CutBySign(latent, TernaryCodebook(scale, scale));
  }
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& /*spec*/) { return std::make_unique<Dorefa>(); }

}  // namespace ttq::methods::dorefa
