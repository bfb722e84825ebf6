#pragma once

#include <ATen/Parallel.h>
#include <ATen/ops/empty.h>
#include <torch/csrc/autograd/custom_function.h>
#include <torch/csrc/stable/c/shim.h>

#include <functional>

#include "worker/trainer/kernels/operators.h"

// What the operators share in calling the loops.
namespace ttq::kernels {

using torch::autograd::AutogradContext;
using torch::autograd::variable_list;

inline bool HasLoops(const at::Tensor& x) {
  return x.is_cpu() && (x.scalar_type() == at::kFloat || x.scalar_type() == at::kBFloat16);
}

inline const Loops& LoopsFor(const InstructionSet& set, const at::Tensor& x) {
  return x.scalar_type() == at::kFloat ? set.fp32 : set.bf16;
}

inline void* Numbers(const at::Tensor& tensor) { return tensor.defined() ? tensor.data_ptr() : nullptr; }
inline float* Floats(const at::Tensor& tensor) { return tensor.data_ptr<float>(); }

inline at::Tensor ChannelsLast(const at::Tensor& x) {
  return x.defined() ? x.contiguous(at::MemoryFormat::ChannelsLast) : x;
}

inline at::Tensor NewActivations(const at::Tensor& like, int64_t channels) {
  return at::empty({like.size(0), channels, like.size(2), like.size(3)}, like.options(),
                   at::MemoryFormat::ChannelsLast);
}

// Calls work(part, share) on each thread's share of `count`. at::parallel_for would need its caller to use OpenMP.
inline void InParts(int64_t count, const std::function<void(int64_t, Span)>& work) {
  const int64_t parts = at::get_num_threads();
  auto run = [&](int64_t first, int64_t end) {
    for (int64_t part = first; part < end; ++part) {
      work(part, {.begin = count * part / parts, .end = count * (part + 1) / parts});
    }
  };
  const auto call = [](int64_t first, int64_t end, void* context) {
    (*static_cast<decltype(run)*>(context))(first, end);
  };
  TORCH_CHECK(torch_parallel_for(0, parts, 1, call, &run) == AOTI_TORCH_SUCCESS);
}

// For the backward pass. The set outlives any graph.
inline void SaveSet(AutogradContext& context, const InstructionSet& set) {
  context.saved_data["set"] = std::bit_cast<int64_t>(&set);
}

inline const InstructionSet& SavedSet(AutogradContext& context) {
  return *std::bit_cast<const InstructionSet*>(context.saved_data["set"].toInt());
}

// As rows of one tensor, with a number for each channel.
enum NormRow : uint8_t { kScale, kShift, kMean, kInverseDeviation, kNormRows };

// From the chain's gain and bias, and these statistics.
at::Tensor NormRows(const NormChain& chain, const at::Tensor& mean, const at::Tensor& variance);

inline Finish FinishOf(const at::Tensor& rows, const at::Tensor& shortcut, bool relu) {
  return {.scale = Floats(rows) + (kScale * rows.size(1)),
          .shift = Floats(rows) + (kShift * rows.size(1)),
          .shortcut = Numbers(shortcut),
          .relu = relu};
}

}  // namespace ttq::kernels
