#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "runtime/compact_model.h"
#include "runtime/kernels/kernels.h"
#include "runtime/passes/memory_plan.h"

namespace ttq::runtime {

enum class Precision : uint8_t { kFloat, kInt8 };

// A model made ready to run. It never changes, so any number of threads may use it at once, each with its own Memory.
class Program {
 public:
  // Throws InputError with `name` and the cause, which may be that it would take too much memory for its file's size.
  Program(CompactModel model, const std::string& name, Precision precision, const Kernels& kernels = ChosenKernels());
  Program(Model model, const std::string& name, Precision precision, const Kernels& kernels = ChosenKernels())
      : Program(CompactModel{.model = std::move(model)}, name, precision, kernels) {}
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;

  const v1::ModelInfo& info() const { return info_; }
  // Of one image.
  int64_t input_size() const { return CountElements(info_.graph().input()); }
  int64_t output_size() const { return output_size_; }
  // Multiply-adds of the convolutions, with zeros but without the channels that were dropped.
  int64_t work() const { return work_; }

  Memory NewMemory() const { return {.bytes = Aligned<uint8_t>(plan_.bytes), .floats = Aligned<float>(plan_.floats)}; }

  // Takes one image, as [height][width][channels]. Threads that share an image also share `memory`, and `meet` must
  // return only when all of them have called it. A thread that throws has still kept all its meetings.
  void Run(
      Memory& memory, const uint8_t* pixels, float* logits, Share share = {},
      const std::function<void()>& meet = [] {}) const;

 private:
  void Compile(CompactModel model, Precision precision, const Kernels& kernels);
  void TakePixels(Memory& memory, const uint8_t* pixels, Share share) const;

  v1::ModelInfo info_;
  MemoryPlan plan_;
  int64_t output_size_ = 0;
  int64_t work_ = 0;
  // Those in one stage do not depend on each other.
  std::vector<std::vector<Step>> stages_;
};

}  // namespace ttq::runtime
