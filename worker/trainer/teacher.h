#pragma once

#include <optional>

#include "model/state_dict.h"
#include "ttq/v1/experiment.pb.h"
#include "worker/trainer/network.h"

namespace ttq {

// The float start, frozen, for a ternary network to imitate.
class Teacher {
 public:
  // Adds a copy of the graph's tensors, under names that Find looks for.
  static void Remember(const v1::Graph& graph, StateDict& tensors);
  // The remembered tensors under their own names. Empty if there are none.
  static StateDict Recall(const StateDict& tensors);
  static bool IsTeachers(const std::string& tensor_name);
  // Empty unless `tensors` remembers one.
  static std::optional<Teacher> Find(const v1::Graph& graph, const StateDict& tensors, c10::Device device);

  // Hinton's loss, summed over the batch: T² times the divergence of the softened outputs from the teacher's.
  at::Tensor Loss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass, double temperature) const;
  void Save(StateDict& tensors) const;

 private:
  explicit Teacher(const v1::Graph& graph) : network_(graph) {}

  Network network_;
  std::vector<std::string> names_;
  std::vector<at::Tensor> tensors_;
};

}  // namespace ttq
