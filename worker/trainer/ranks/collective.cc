#include "worker/trainer/ranks/collective.h"

#include <ATen/ops/constant_pad_nd.h>
#include <ATen/ops/empty_like.h>
#include <ATen/ops/zeros.h>

#include <algorithm>
#include <torch/csrc/distributed/c10d/Backend.hpp>

#include "base/text.h"

namespace ttq {

void FailCollective(std::string_view action, const std::exception& error) {
  fmt::print(stderr, "{}\n", error.what());
  const std::vector<std::string> lines = Split(error.what(), '\n');
  // NCCL's first line gives only the kind of error.
  const auto label =
      std::ranges::find_if(lines, [](const std::string& line) { return line.starts_with("Last error:"); });
  throw PeerError("{}: {}{}", action, lines.front(), lines.end() - label > 1 ? " " + label[1] : "");
}

Collective::Collective(c10d::Backend& backend, c10::Device device, std::shared_ptr<Pulse> pulse, bool fixed_order)
    : backend_(&backend),
      device_(device),
      pulse_(std::move(pulse)),
      fixed_order_(fixed_order),
      rank_(backend_->getRank()),
      size_(backend_->getSize()) {}

// With NCCL, wait() makes the current stream wait, not the host.
void Collective::Sum(const at::Tensor& tensor) const {
  if (size_ == 1) return;
  // Gloo gives up after its time limit. A call of NCCL that blocks, as in making a new connection, has none.
  std::optional<Pulse::Waiting> waiting;
  if (!device_.is_cuda()) waiting.emplace(*pulse_);
  pulse_->Beat();
  try {
    // Two numbers, or whole ones, have the same sum in any order.
    if (fixed_order_ && size_ > 2 && tensor.is_floating_point()) {
      SumInOrder(tensor.variable_data().view(-1));
    } else {
      std::vector<at::Tensor> tensors = {tensor};
      backend_->allreduce(tensors)->wait();
    }
  } catch (const std::exception& error) {
    FailCollective("An all-reduce failed", error);
  }
}

// Each rank adds up one part for all, so the backend only moves numbers. It moves as many as a ring would.
void Collective::SumInOrder(const at::Tensor& numbers) const {
  const int64_t count = numbers.numel();
  if (count == 0) return;
  const int64_t part = (count + size_ - 1) / size_;
  at::Tensor padded = at::constant_pad_nd(numbers, {0, (part * size_) - count});
  at::Tensor from_each = at::empty_like(padded);
  std::vector<int64_t> equal_parts;
  backend_->all_to_all_single(from_each, padded, equal_parts, equal_parts)->wait();
  at::Tensor sum = from_each.narrow(0, 0, part);
  for (int rank = 1; rank < size_; ++rank) sum.add_(from_each.narrow(0, rank * part, part));
  backend_->all_gather_single(padded, sum)->wait();
  numbers.copy_(padded.narrow(0, 0, count));
}

std::vector<int64_t> Collective::Gather(int64_t number) const {
  at::Tensor numbers = at::zeros({size_}, at::TensorOptions(device_).dtype(at::kLong));
  numbers[rank_].fill_(number);
  Sum(numbers);
  numbers = numbers.cpu();
  return {numbers.const_data_ptr<int64_t>(), numbers.const_data_ptr<int64_t>() + size_};
}

}  // namespace ttq
