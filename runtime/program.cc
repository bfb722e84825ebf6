#include "runtime/program.h"

#include <algorithm>
#include <exception>

#include "base/error.h"
#include "base/sealed_file.h"
#include "runtime/steps/footprint.h"
#include "runtime/steps/steps.h"

namespace ttq::runtime {
namespace {

constexpr SizeLimit kMemoryLimit = {.unit = "bytes of memory", .for_any_file = 768 << 20, .per_file_byte = 1024};

// Takes the layer, so that its weights are freed as soon as the step has its own, packed copy.
Step StepFor(Layer layer, std::span<const Tensor> tensors, const Kernels& kernels) {
  if (MovesBytes(layer, tensors)) return BytesStep(layer, tensors);
  if (layer.is_on_tokens) return TokensStep(layer, tensors, kernels);
  if (&kernels != &kNoKernels && CanAttend(layer, tensors)) return AttentionStep(layer, tensors, kernels);
  if (!layer.Convolves()) return OperatorStep(std::move(layer), tensors);
  Step packed = PackedLinearStep(layer, tensors, kernels);
  return packed ? std::move(packed) : ConvolutionStep(layer, tensors, kernels);
}

}  // namespace

Program::Program(CompactModel model, const std::string& name, Precision precision, const Kernels& kernels)
    : info_(model.model.info) {
  try {
    Compile(std::move(model), precision, kernels);
  } catch (const InputError& error) {
    throw InputError("{} cannot be run: {}.", name, error.what());
  }
}

void Program::Compile(CompactModel model, Precision precision, const Kernels& kernels) {
  const int64_t file_bytes = model.model.file_bytes;
  const double graph_bytes = GraphFootprint(model);
  kMemoryLimit.Check(graph_bytes, file_bytes);
  const bool is_plain = &kernels == &kNoKernels;
  if (is_plain && precision == Precision::kInt8) throw InputError("int8 needs kernels, but TTQ_KERNELS is none");
  Layers layers = is_plain ? LeaveUnfused(std::move(model)) : Fuse(std::move(model));
  DropIdleChannels(layers);
  for (Layer& layer : layers.list) layer.rounds_tokens = layer.is_on_tokens && precision == Precision::kInt8;
  plan_ = PlanMemory(layers, info_, precision == Precision::kInt8);
  kMemoryLimit.Check(graph_bytes + StepsFootprint(layers, plan_), file_bytes);
  output_size_ = CountElements(layers.shapes.back());
  stages_.push_back({PaddingStep(plan_.tensors[0])});
  for (Layer& layer : layers.list) {
    const Tensor& output = plan_.tensors[layer.output];
    work_ += layer.filters.size() * layer.filters.inputs() * layer.filters.taps() * output.height * output.width;
    stages_.push_back({PaddingStep(output), StepFor(std::move(layer), plan_.tensors, kernels)});
  }
  for (std::vector<Step>& stage : stages_) std::erase(stage, nullptr);
}

void Program::TakePixels(Memory& memory, const uint8_t* pixels, Share share) const {
  const Tensor& input = plan_.tensors[0];
  const int64_t length = input.width * input.channels;
  for (int64_t y = share.Begin(input.height); y < share.End(input.height); ++y) {
    const uint8_t* row = pixels + (y * length);
    if (input.is_bytes) {
      std::copy_n(row, length, input.Bytes(memory, y, 0));
      continue;
    }
    float* numbers = input.Floats(memory, y, 0);
    for (int channel = 0; channel < input.channels; ++channel) {
      const auto mean = static_cast<float>(info_.preprocessing().mean(channel));
      const auto std = static_cast<float>(info_.preprocessing().std(channel));
      for (int64_t i = channel; i < length; i += input.channels) {
        numbers[i] = ((static_cast<float>(row[i]) / 255) - mean) / std;
      }
    }
  }
}

void Program::Run(Memory& memory, const uint8_t* pixels, float* logits, Share share,
                  const std::function<void()>& meet) const {
  TakePixels(memory, pixels, share);
  std::exception_ptr failure;
  for (const std::vector<Step>& stage : stages_) {
    try {
      for (size_t i = 0; i < stage.size() && !failure; ++i) stage[i](memory, share);
    } catch (...) {
      failure = std::current_exception();
    }
    meet();
  }
  if (failure) std::rethrow_exception(failure);
  if (share.index == 0) ReadPlanes(plan_.tensors.back(), memory, {logits, static_cast<size_t>(output_size_)});
}

}  // namespace ttq::runtime
