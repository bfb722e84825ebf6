#include "worker/trainer/learn/calibration.h"

#include <ATen/ops/cat.h>
#include <ATen/ops/stack.h>

#include <bit>

#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/network.h"

namespace ttq {
namespace {

// Takes the largest number in each image. Rare peaks are cut off, since all other numbers would pay for them.
float UpperEnd(const at::Tensor& peaks) {
  const at::Tensor usual = peaks.mean().add(peaks.std(/*unbiased=*/false).mul(2));
  // Without their last 16 bits they compress well, and an end needs no more.
  return std::bit_cast<float>(std::bit_cast<uint32_t>(usual.minimum(peaks.max()).nan_to_num().item<float>()) &
                              0xFFFF0000U);
}

}  // namespace

v1::Calibration Calibrate(const Model& model, const BatchStream& batches, c10::Device device) {
  const v1::Graph& graph = model.info.graph();
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(graph)) {
    tensors.push_back(ViewAsTensor({.shape = spec.shape, .values = model.tensors[tensors.size()].Dense()})
                          .to(device, at::kFloat, /*non_blocking=*/false, /*copy=*/true));
  }
  // For each value and batch, the rows -lowest and highest, with a column for each image.
  std::vector<std::vector<at::Tensor>> peaks(graph.nodes_size() + 1);
  const Pass pass{.kernels = nullptr, .observe = [&](int value, const at::Tensor& x) {
                    peaks[value].push_back(at::stack({x.amin({1, 2, 3}).neg(), x.amax({1, 2, 3})}));
                  }};
  const Network network(graph);
  while (const std::optional<Minibatch> batch = batches()) network.Forward(tensors, batch->images, pass);
  v1::Calibration calibration;
  for (const std::vector<at::Tensor>& parts : peaks) {
    if (parts.empty()) return {};
    const at::Tensor all = at::cat(parts, 1).cpu();
    calibration.add_low(-UpperEnd(all[0]));
    calibration.add_high(UpperEnd(all[1]));
  }
  return calibration;
}

}  // namespace ttq
