#include "quant/connect.h"
#include "quant/cut.h"

namespace ttq::methods::binary_connect {
namespace {

// BinaryConnect: a weight w is drawn as 1 with the probability (w + 1) / 2, and else as -1.
class BinaryConnect : public Connect {
 public:
  BinaryConnect() : Connect(/*mean_sizes=*/1) {}

  // Each weight's most likely draw.
  Quantized Quantize(const at::Tensor& latent, const at::Tensor& scales) const override {
    return CutBySign(latent, TernaryCodebook(scales[0], scales[0]));
  }

 private:
  at::Tensor DrawSigns(const at::Tensor& unit, const at::Tensor& uniform) const override {
    return uniform.lt(unit.add(1).div(2)).to(at::kFloat).sub(0.5);
  }
};

}  // namespace

std::unique_ptr<Quantizer> Make(const v1::QuantSpec& /*spec*/) { return std::make_unique<BinaryConnect>(); }

}  // namespace ttq::methods::binary_connect
