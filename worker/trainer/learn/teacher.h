#pragma once

#include <map>
#include <optional>

#include "graph/state_dict.h"
#include "ttq/v1/model.pb.h"
#include "worker/trainer/learn/network.h"

namespace ttq {

// A frozen network for another to imitate: the float start, which checkpoints remember, or that of distill.teacher.
class Teacher {
 public:
  // Adds a copy of the graph's tensors, under names that Find looks for.
  static void Remember(const v1::Graph& graph, StateDict& tensors);
  // The remembered tensors under their own names. Empty if there are none.
  static StateDict Recall(const StateDict& tensors);
  static bool IsTeachers(const std::string& tensor_name);
  // Empty unless `tensors` remembers one.
  static std::optional<Teacher> Find(const v1::Graph& graph, const StateDict& tensors, c10::Device device);

  Teacher(const v1::Graph& graph, const StateDict& tensors, c10::Device device);

  // For a teacher that was trained with another mean and std than the images that it will get.
  void Renormalize(const v1::Preprocessing& from, const v1::Preprocessing& to);

  at::Tensor Logits(const at::Tensor& images, const Pass& pass) const;
  // Hinton's loss, summed over the batch: T² times the divergence of the softened outputs from the teacher's.
  at::Tensor Loss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass, double temperature) const;
  // As Remember does.
  void Save(StateDict& tensors) const;

 private:
  Network network_;
  std::vector<std::string> names_;
  std::vector<at::Tensor> tensors_;
  // The same as WeightPacker leaves them, for each type that has been asked for.
  mutable std::map<at::ScalarType, std::vector<at::Tensor>> packed_;
  // For each channel. Undefined unless it renormalizes.
  at::Tensor gain_;
  at::Tensor offset_;
};

}  // namespace ttq
