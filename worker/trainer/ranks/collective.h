#pragma once

#include <ATen/core/Tensor.h>

#include <memory>
#include <vector>

#include "base/error.h"
#include "worker/trainer/ranks/pulse.h"

namespace c10d {
class Backend;
}  // namespace c10d

namespace ttq {

// The ranks could not talk. The cause most likely lies with another rank.
class PeerError : public Error {
 public:
  using Error::Error;
};

// Logs all of LibTorch's message, and throws PeerError with `action` and the lines that name the cause.
[[noreturn]] void FailCollective(std::string_view action, const std::exception& error);

// The ranks of one trial. Every rank must make the same calls in the same order. They throw PeerError.
class Collective {
 public:
  // A group of one.
  explicit Collective(c10::Device device, std::shared_ptr<Pulse> pulse = std::make_shared<Pulse>())
      : device_(device), pulse_(std::move(pulse)) {}
  // With `fixed_order`, a sum is (rank 0 + rank 1) + rank 2 and so on, wherever the ranks run.
  Collective(c10d::Backend& backend, c10::Device device, std::shared_ptr<Pulse> pulse, bool fixed_order);

  int rank() const { return rank_; }
  int size() const { return size_; }
  // Where the tensors must be.
  c10::Device device() const { return device_; }
  Pulse& pulse() const { return *pulse_; }

  // Replaces the contiguous tensor by its sum over the ranks. All ranks get the same bits.
  void Sum(const at::Tensor& tensor) const;
  // Each rank's number, by rank.
  std::vector<int64_t> Gather(int64_t number) const;

 private:
  void SumInOrder(const at::Tensor& numbers) const;

  c10d::Backend* backend_ = nullptr;
  c10::Device device_;
  std::shared_ptr<Pulse> pulse_;
  bool fixed_order_ = false;
  int rank_ = 0;
  int size_ = 1;
};

}  // namespace ttq
