#include "quant/cut.h"

namespace ttq::methods::bwn {
namespace {

// Binary Weight Networks: the sign times the filter's mean size.
class Bwn : public Quantizer {
 public:
  Quantized Quantize(const at::Tensor& latent, const at::Tensor& /*scales*/) const override {
    const at::Tensor scale = latent.abs().flatten(1).mean(1);
    return CutBySign(latent, TernaryCodebook(scale, scale));
  }
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& /*spec*/) { return std::make_unique<Bwn>(); }

}  // namespace ttq::methods::bwn
