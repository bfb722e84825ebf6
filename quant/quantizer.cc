#include "quant/quantizer.h"

#include "base/error.h"
#include "quant/methods/table.h"

namespace ttq {

at::Tensor Quantizer::Start(const at::Tensor& weights) const { return weights.new_empty({0}); }

std::unique_ptr<Quantizer> MakeQuantizer(const v1::QuantSpec& spec) {
  for (const auto& [method, make] : methods::kTable) {
    if (method == spec.method()) return make(spec);
  }
  throw InputError("This worker's version of ttq does not know the method {}.", static_cast<int>(spec.method()));
}

bool CanGoOn(const v1::QuantSpec& before, const v1::QuantSpec& now) {
  return before.method() == now.method() && MakeQuantizer(now)->CanGoOnFrom(before);
}

}  // namespace ttq
