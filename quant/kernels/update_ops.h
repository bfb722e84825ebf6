#pragma once

#include <cmath>

#include "quant/kernels/any_device.h"

// The optimizers, in one pass over the flat buffers. An item is a parameter.
namespace ttq::ops {

struct Sgd {
  float* values;
  const float* gradients;
  float* momenta;
  float decay;
  float momentum;
  float rate;

  TTQ_ANY_DEVICE void operator()(int64_t i) const {
    momenta[i] = (momentum * momenta[i]) + (gradients[i] + (decay * values[i]));
    values[i] -= rate * momenta[i];
  }
};

struct Adam {
  float* values;
  const float* gradients;
  float* means;
  float* squares;
  // Adam decays through the gradient, and AdamW by keeping less than all of a value.
  float decay;
  float kept;
  // 1 - beta, for each moment.
  float mean_share;
  float square_share;
  // These two hold the corrections for the moments' start at zero.
  float rate;
  float root_correction;
  float epsilon;

  TTQ_ANY_DEVICE void operator()(int64_t i) const {
    const float gradient = gradients[i] + (decay * values[i]);
    means[i] += mean_share * (gradient - means[i]);
    squares[i] += square_share * ((gradient * gradient) - squares[i]);
    values[i] = (kept * values[i]) - (rate * means[i] / ((sqrtf(squares[i]) / root_correction) + epsilon));
  }
};

}  // namespace ttq::ops
