#pragma once

#include "worker/trainer/kernels/channelwise.h"
#include "worker/trainer/kernels/winograd.h"

namespace ttq::kernels {

template <typename Isa, typename Number>
constexpr Loops MakeLoops() noexcept {
  using Convolutions = Winograd<Isa, Number>;
  using Norms = Channelwise<Isa, Number>;
  return {.weights_to_points = Winograd<Isa, float>::WeightsToPoints,
          .points_to_gradient = Winograd<Isa, float>::PointsToGradient,
          .convolve = Convolutions::Convolve,
          .weight_gradient = Convolutions::WeightGradient,
          .add_moments = Norms::AddMoments,
          .normalize = Norms::Normalize,
          .add_gradient_sums = Norms::AddGradientSums,
          .input_gradient = Norms::InputGradient};
}

template <typename Isa>
constexpr InstructionSet MakeInstructionSet(const char* name) noexcept {
  return {.name = name, .fp32 = MakeLoops<Isa, float>(), .bf16 = MakeLoops<Isa, Bfloat16>()};
}

}  // namespace ttq::kernels
