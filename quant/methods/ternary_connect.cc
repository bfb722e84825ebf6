#include "quant/connect.h"
#include "quant/cut.h"

namespace ttq::methods::ternary_connect {
namespace {

// TernaryConnect: a weight w is drawn as its sign with the probability |w|, and else as 0.
class TernaryConnect : public Connect {
 public:
  TernaryConnect() : Connect(/*mean_sizes=*/2) {}

  // Each weight's most likely draw.
  Quantized Quantize(const at::Tensor& latent, const at::Tensor& scales) const override {
    return CutAt(latent, scales[0].div(2), TernaryCodebook(scales[0], scales[0]));
  }

 private:
  at::Tensor DrawSigns(const at::Tensor& unit, const at::Tensor& uniform) const override {
    return unit.sign().mul(uniform.lt(unit.abs()));
  }
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& /*spec*/) { return std::make_unique<TernaryConnect>(); }

}  // namespace ttq::methods::ternary_connect
