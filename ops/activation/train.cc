#include <ATen/ops/elu.h>
#include <ATen/ops/gelu.h>
#include <ATen/ops/hardswish.h>
#include <ATen/ops/leaky_relu.h>
#include <ATen/ops/softplus.h>

#include "graph/op.h"
#include "ops/common/aten.h"

namespace ttq::ops::activation {

at::Tensor Train(const TrainCall& call) {
  const v1::Activation& activation = call.node.activation();
  const at::Tensor& x = call.input();
  switch (activation.function()) {
    case v1::FUNCTION_SIGMOID: return x.sigmoid();
    case v1::FUNCTION_TANH: return x.tanh();
    case v1::FUNCTION_HARD_SWISH: return at::hardswish(x);
    case v1::FUNCTION_LEAKY_RELU: return at::leaky_relu(x, activation.alpha());
    case v1::FUNCTION_ELU: return at::elu(x, activation.alpha());
    // oneDNN takes it only if it looks contiguous, and is twice as fast.
    case v1::FUNCTION_GELU: return ChannelsToFront(at::gelu(ChannelsToBack(x)));
    case v1::FUNCTION_GELU_TANH: return at::gelu(x, "tanh");
    case v1::FUNCTION_SOFTPLUS: return at::softplus(x);
    case v1::FUNCTION_ERF: return x.erf();
    default: throw UnknownOperator();
  }
}

}  // namespace ttq::ops::activation
