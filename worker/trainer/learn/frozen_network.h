#pragma once

#include <map>

#include "formats/weights.h"
#include "ttq/v1/model.pb.h"
#include "worker/trainer/learn/scoring.h"

namespace ttq {

// A network that only answers: a float start, or a teacher. It holds one copy of the weights on the device, and nothing
// that training needs.
class FrozenNetwork {
 public:
  // None of the layers is latent.
  FrozenNetwork(const Weights& weights, c10::Device device);

  // For a network that was trained with another mean and std than the images that it will get.
  void Renormalize(const v1::Preprocessing& from, const v1::Preprocessing& to);

  at::Tensor Logits(const at::Tensor& images, const Pass& pass) const;
  // As Score does.
  Errors Evaluate(const BatchStream& batches, const Pass& pass, const Collective& ranks) const;
  // Hinton's loss, summed over the batch: T² times the divergence of a student's softened outputs from this network's.
  at::Tensor DistillationLoss(const at::Tensor& logits, const at::Tensor& images, const Pass& pass,
                              double temperature) const;

  Weights Save() const;

 private:
  at::Tensor Forward(const std::vector<at::Tensor>& tensors, const at::Tensor& images, const Pass& pass) const;

  Network network_;
  std::vector<at::Tensor> tensors_;
  // The same as WeightPacker leaves them, for each type that it has taught in.
  mutable std::map<at::ScalarType, std::vector<at::Tensor>> packed_;
  // For each channel. Undefined unless it renormalizes.
  at::Tensor gain_;
  at::Tensor offset_;
};

}  // namespace ttq
