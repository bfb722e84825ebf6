#include "worker/trainer/teacher.h"

#include <ATen/ops/kl_div.h>

#include "model/graph.h"
#include "worker/trainer/layout.h"

namespace ttq {
namespace {

constexpr const char* kPrefix = "teacher/";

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
  Teacher teacher(graph);
  for (const TensorSpec& spec : ListTensors(graph)) {
    const auto found = tensors.find(kPrefix + spec.name);
    if (found == tensors.end()) return std::nullopt;
    teacher.names_.push_back(found->first);
    teacher.tensors_.push_back(ViewAsTensor(found->second).clone().to(device));
  }
  return teacher;
}

at::Tensor Teacher::Loss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass,
                         double temperature) const {
  const at::Tensor target = network_.Forward(tensors_, images, pass).div(temperature).log_softmax(1);
  const at::Tensor divergence =
      at::kl_div(logits.div(temperature).log_softmax(1), target, at::Reduction::Sum, /*log_target=*/true);
  return divergence.mul(temperature * temperature);
}

void Teacher::Save(StateDict& tensors) const {
  for (size_t i = 0; i < names_.size(); ++i) tensors[names_[i]] = CopyToHost(tensors_[i]);
}

}  // namespace ttq
