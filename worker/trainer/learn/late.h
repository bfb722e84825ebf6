#pragma once

#include <ATen/core/Tensor.h>
#include <c10/core/Event.h>

// What the host asks of a GPU now and reads later, so that it need not wait in between.
namespace ttq {

// A tensor as it is once the current stream has done all that it has got so far.
class LateCopy {
 public:
  explicit LateCopy(const at::Tensor& tensor);

  // On the CPU. Waits if it has not arrived.
  const at::Tensor& Get() const;

 private:
  at::Tensor copy_;
  c10::Event arrived_{c10::kCUDA};
};

// The time that a GPU's current stream takes from one point of its work to another.
class StreamStopwatch {
 public:
  explicit StreamStopwatch(c10::Device device) : device_(device) {}

  // In a CUDA graph, these two measure each replay. They must have been called once outside it.
  void Start() { Mark(start_); }
  void Stop() { Mark(stop_); }
  // Waits if the stream has not got to Stop.
  double Seconds() const;

 private:
  void Mark(c10::Event& event) const;

  c10::Device device_;
  c10::Event start_{c10::kCUDA, c10::EventFlag::BACKEND_DEFAULT};
  c10::Event stop_{c10::kCUDA, c10::EventFlag::BACKEND_DEFAULT};
};

}  // namespace ttq
