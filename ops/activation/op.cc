#include "graph/op.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace ttq::ops::activation {

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Function function = node.activation().function();
  if (function == v1::FUNCTION_UNSPECIFIED || !v1::Function_IsValid(function)) throw UnknownOperator();
  return {.output = OnlyInput(inputs)};
}

void Evaluate(const PixelCall& call) {
  call.Map([function = call.node.activation().function(), alpha = call.node.activation().alpha()](float x) {
    switch (function) {
      case v1::FUNCTION_SIGMOID: return 1 / (1 + std::exp(-x));
      case v1::FUNCTION_TANH: return std::tanh(x);
      case v1::FUNCTION_HARD_SWISH: return x * std::clamp((x / 6) + 0.5F, 0.0F, 1.0F);
      case v1::FUNCTION_LEAKY_RELU: return x < 0 ? alpha * x : x;
      case v1::FUNCTION_ELU: return x < 0 ? alpha * std::expm1(x) : x;
      case v1::FUNCTION_GELU: return x / 2 * (1 + std::erf(x / std::numbers::sqrt2_v<float>));
      case v1::FUNCTION_GELU_TANH:
        return x / 2 * (1 + std::tanh(std::sqrt(2 / std::numbers::pi_v<float>) * (x + (0.044715F * x * x * x))));
      case v1::FUNCTION_SOFTPLUS: return x > 20 ? x : std::log1p(std::exp(x));
      case v1::FUNCTION_ERF: return std::erf(x);
      default: throw UnknownOperator();
    }
  });
}

}  // namespace ttq::ops::activation
