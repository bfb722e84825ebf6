#include "base/processor.h"
#include "worker/trainer/kernels/calling.h"

namespace ttq::kernels {
namespace {

constexpr int64_t kTaps = 9;

Conv ConvOf(const at::Tensor& x, int64_t outputs) {
  return {.height = x.size(2), .width = x.size(3), .inputs = x.size(1), .outputs = outputs};
}

Taps ForwardTaps(const Conv& conv) { return {.tap = 1, .input = kTaps, .output = kTaps * conv.inputs}; }

at::Tensor Convolve(const Loops& loops, const Conv& conv, const at::Tensor& x, const float* weights, Taps taps,
                    const Finish& finish) {
  const at::Tensor points = at::empty({Conv::kPoints, conv.PointStride()});
  InParts(conv.inputs,
          [&](int64_t /*part*/, Span inputs) { loops.weights_to_points(conv, inputs, weights, taps, Floats(points)); });
  at::Tensor y = NewActivations(x, conv.outputs);
  InParts(x.size(0) * conv.TilesPerImage(), [&](int64_t /*part*/, Span tiles) {
    loops.convolve(conv, tiles, Numbers(x), Floats(points), finish, Numbers(y),
                   Floats(at::empty({conv.ScratchSize()})));
  });
  return y;
}

at::Tensor Forward(const InstructionSet& set, const at::Tensor& x, const at::Tensor& weight, const Finish& finish) {
  const Conv conv = ConvOf(x, weight.size(0));
  return Convolve(LoopsFor(set, x), conv, x, Floats(weight), ForwardTaps(conv), finish);
}

// A convolution too, with the taps reversed, and inputs and outputs swapped.
at::Tensor InputGradient(const Loops& loops, const at::Tensor& dy, const at::Tensor& weight, const at::Tensor& added) {
  const Conv conv = ConvOf(dy, weight.size(1));
  return Convolve(loops, conv, dy, Floats(weight) + kTaps - 1,
                  {.tap = -1, .input = kTaps * conv.outputs, .output = kTaps}, {.shortcut = Numbers(added)});
}

at::Tensor WeightGradient(const Loops& loops, const at::Tensor& x, const at::Tensor& dy) {
  const Conv conv = ConvOf(x, dy.size(1));
  const at::Tensor points = at::empty({at::get_num_threads(), Conv::kPoints, conv.PointStride()});
  InParts(x.size(0) * conv.TilesPerImage(), [&](int64_t part, Span tiles) {
    loops.weight_gradient(conv, tiles, Numbers(x), Numbers(dy), Floats(points) + (part * points.stride(0)),
                          Floats(at::empty({conv.ScratchSize()})));
  });
  at::Tensor gradient = at::empty({conv.outputs, conv.inputs, 3, 3});
  InParts(conv.inputs, [&](int64_t /*part*/, Span inputs) {
    loops.points_to_gradient(conv, inputs, Floats(points), points.size(0), Floats(gradient), ForwardTaps(conv));
  });
  return gradient;
}

struct Conv3x3Function : torch::autograd::Function<Conv3x3Function> {
  static variable_list forward(AutogradContext* context, const at::Tensor& x, const at::Tensor& weight,
                               const InstructionSet* set) {
    context->save_for_backward({x, weight});
    context->set_materialize_grads(false);
    SaveSet(*context, *set);
    return {Forward(*set, x, weight, {}), x};
  }

  static variable_list backward(AutogradContext* context, const variable_list& gradients) {
    if (!gradients[0].defined()) return {gradients[1], {}, {}};
    const variable_list saved = context->get_saved_variables();
    const at::Tensor dy = ChannelsLast(gradients[0]);
    const Loops& loops = LoopsFor(SavedSet(*context), dy);
    const at::Tensor weight_gradient = WeightGradient(loops, saved[0], dy);
    if (!context->needs_input_grad(0)) return {{}, weight_gradient, {}};
    return {InputGradient(loops, dy, saved[1], ChannelsLast(gradients[1])), weight_gradient, {}};
  }
};

}  // namespace

bool CoversConv3x3(const at::Tensor& x, const at::Tensor& weight) {
  if (!HasLoops(x) || weight.size(2) != 3 || weight.size(3) != 3) return false;
  if (x.scalar_type() == at::kBFloat16 && ThisProcessor().amx_bf16) return false;
  // Tiles that are mostly empty save nothing, and too few do not repay the transform of many weights.
  const int64_t tiles = x.size(0) * ConvOf(x, weight.size(0)).TilesPerImage();
  return weight.size(0) % kPanel == 0 && weight.size(1) % kPanel == 0 && x.size(2) >= 3 && x.size(3) >= 3 &&
         4 * tiles >= weight.size(1);
}

Convolved Conv3x3(const InstructionSet& set, const at::Tensor& x, const at::Tensor& weight) {
  const variable_list outputs = Conv3x3Function::apply(ChannelsLast(x), weight.contiguous(), &set);
  return {.y = outputs[0], .x = outputs[1]};
}

at::Tensor Conv3x3(const InstructionSet& set, const at::Tensor& x, const at::Tensor& weight, const NormChain& chain) {
  const at::Tensor rows = NormRows(chain, chain.tensors[2], chain.tensors[3]);
  const at::Tensor shortcut = ChannelsLast(chain.shortcut);
  return Forward(set, ChannelsLast(x), weight.contiguous(), FinishOf(rows, shortcut, chain.relu));
}

}  // namespace ttq::kernels
