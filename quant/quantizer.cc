#include "quant/quantizer.h"

namespace ttq {

at::Tensor Quantizer::Start(const at::Tensor& weights) const { return weights.new_empty({0}); }

bool CanGoOn(const v1::QuantSpec& before, const v1::QuantSpec& now) {
  return before.method() == now.method() && MakeQuantizer(now)->CanGoOnFrom(before);
}

}  // namespace ttq
