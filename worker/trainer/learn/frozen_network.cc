#include "worker/trainer/learn/frozen_network.h"

#include <ATen/ops/kl_div.h>
#include <ATen/ops/tensor.h>

#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/weight_packer.h"

namespace ttq {
namespace {

at::Tensor ByChannel(const google::protobuf::RepeatedField<double>& values) {
  return at::tensor(at::ArrayRef(values.data(), values.size()), at::kDouble).view({-1, 1, 1});
}

}  // namespace

FrozenNetwork::FrozenNetwork(const Weights& weights, c10::Device device) : network_(weights.graph) {
  for (const TensorSpec& spec : ListTensors(weights.graph)) {
    tensors_.push_back(ViewAsTensor(weights.tensors.at(spec.name)).clone().to(device));
  }
}

void FrozenNetwork::Renormalize(const v1::Preprocessing& from, const v1::Preprocessing& to) {
  const c10::Device device = tensors_.front().device();
  gain_ = ByChannel(from.std()).div(ByChannel(to.std())).to(device, at::kFloat);
  offset_ = ByChannel(from.mean()).sub(ByChannel(to.mean())).div(ByChannel(to.std())).to(device, at::kFloat);
}

at::Tensor FrozenNetwork::Forward(const std::vector<at::Tensor>& tensors, const at::Tensor& images,
                                  const Pass& pass) const {
  return network_.Forward(tensors, gain_.defined() ? images.mul(gain_).add_(offset_) : images, pass);
}

at::Tensor FrozenNetwork::Logits(const at::Tensor& images, const Pass& pass) const {
  return Forward(tensors_, images, pass);
}

Errors FrozenNetwork::Evaluate(const BatchStream& batches, const Pass& pass, const Collective& ranks) const {
  return Score([&](const at::Tensor& images) { return Logits(images, pass); }, batches, ranks);
}

at::Tensor FrozenNetwork::DistillationLoss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass,
                                           double temperature) const {
  std::vector<at::Tensor>& packed = packed_[pass.type];
  if (packed.empty()) packed = WeightPacker(network_.graph(), images.device()).Pack(tensors_, pass.type);
  const at::Tensor target = Forward(packed, images, pass).div(temperature).log_softmax(1);
  const at::Tensor divergence =
      at::kl_div(logits.div(temperature).log_softmax(1), target, at::Reduction::Sum, /*log_target=*/true);
  return divergence.mul(temperature * temperature);
}

Weights FrozenNetwork::Save() const {
  Weights weights{.graph = network_.graph()};
  const std::vector<TensorSpec> specs = ListTensors(weights.graph);
  for (size_t i = 0; i < specs.size(); ++i) weights.tensors[specs[i].name] = CopyToHost(tensors_[i]);
  return weights;
}

}  // namespace ttq
