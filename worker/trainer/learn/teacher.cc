#include "worker/trainer/learn/teacher.h"

#include <ATen/ops/kl_div.h>
#include <ATen/ops/tensor.h>

#include <algorithm>

#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/weight_packer.h"

namespace ttq {
namespace {

constexpr const char* kPrefix = "teacher/";

at::Tensor ByChannel(const google::protobuf::RepeatedField<double>& values) {
  return at::tensor(at::ArrayRef(values.data(), values.size()), at::kDouble).view({-1, 1, 1});
}

}  // namespace

void Teacher::Remember(const v1::Graph& graph, StateDict& tensors) {
  for (const TensorSpec& spec : ListTensors(graph)) tensors[kPrefix + spec.name] = tensors.at(spec.name);
}

StateDict Teacher::Recall(const StateDict& tensors) {
  StateDict own;
  for (const auto& [name, tensor] : tensors) {
    if (IsTeachers(name)) own[name.substr(std::string_view(kPrefix).size())] = tensor;
  }
  return own;
}

bool Teacher::IsTeachers(const std::string& tensor_name) { return tensor_name.starts_with(kPrefix); }

std::optional<Teacher> Teacher::Find(const v1::Graph& graph, const StateDict& tensors, c10::Device device) {
  const auto is_there = [&](const TensorSpec& spec) { return tensors.contains(kPrefix + spec.name); };
  if (!std::ranges::all_of(ListTensors(graph), is_there)) return std::nullopt;
  return Teacher(graph, Recall(tensors), device);
}

Teacher::Teacher(const v1::Graph& graph, const StateDict& tensors, c10::Device device) : network_(graph) {
  for (const TensorSpec& spec : ListTensors(graph)) {
    names_.push_back(kPrefix + spec.name);
    tensors_.push_back(ViewAsTensor(tensors.at(spec.name)).clone().to(device));
  }
}

void Teacher::Renormalize(const v1::Preprocessing& from, const v1::Preprocessing& to) {
  const c10::Device device = tensors_.front().device();
  gain_ = ByChannel(from.std()).div(ByChannel(to.std())).to(device, at::kFloat);
  offset_ = ByChannel(from.mean()).sub(ByChannel(to.mean())).div(ByChannel(to.std())).to(device, at::kFloat);
}

at::Tensor Teacher::Logits(const at::Tensor& images, const Pass& pass) const {
  std::vector<at::Tensor>& packed = packed_[pass.type];
  if (packed.empty()) packed = WeightPacker(network_.graph(), images.device()).Pack(tensors_, pass.type);
  return network_.Forward(packed, gain_.defined() ? images.mul(gain_).add_(offset_) : images, pass);
}

at::Tensor Teacher::Loss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass,
                         double temperature) const {
  const at::Tensor target = Logits(images, pass).div(temperature).log_softmax(1);
  const at::Tensor divergence =
      at::kl_div(logits.div(temperature).log_softmax(1), target, at::Reduction::Sum, /*log_target=*/true);
  return divergence.mul(temperature * temperature);
}

void Teacher::Save(StateDict& tensors) const {
  for (size_t i = 0; i < names_.size(); ++i) tensors[names_[i]] = CopyToHost(tensors_[i]);
}

}  // namespace ttq
