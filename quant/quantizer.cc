#include "quant/quantizer.h"

#include "base/error.h"
#include "quant/connect.h"
#include "quant/deep_compression.h"
#include "quant/mean_scaled.h"
#include "quant/ttq.h"

namespace ttq {

at::Tensor Quantizer::Start(const at::Tensor& weights) const { return weights.new_empty({0}); }

std::unique_ptr<Quantizer> MakeQuantizer(const v1::QuantSpec& spec) {
  switch (spec.method()) {
    case v1::METHOD_TTQ: return MakeTtq(spec);
    case v1::METHOD_TWN: return MakeTwn();
    case v1::METHOD_DOREFA: return MakeMeanScaledBinary(/*per_filter=*/false);
    case v1::METHOD_BWN: return MakeMeanScaledBinary(/*per_filter=*/true);
    case v1::METHOD_BINARY_CONNECT: return MakeConnect(/*ternary=*/false);
    case v1::METHOD_TERNARY_CONNECT: return MakeConnect(/*ternary=*/true);
    case v1::METHOD_DEEP_COMPRESSION: return MakeDeepCompression(spec);
    default:
      throw InputError("This worker's version of ttq does not know the method {}.", static_cast<int>(spec.method()));
  }
}

bool CanGoOn(const v1::QuantSpec& before, const v1::QuantSpec& now) {
  if (before.method() != now.method() || before.per_channel() != now.per_channel()) return false;
  if (now.method() != v1::METHOD_DEEP_COMPRESSION) return true;
  return before.clusters() == now.clusters() && before.threshold() == now.threshold() &&
         before.sparsity() == now.sparsity();
}

}  // namespace ttq
