#pragma once

#include <ATen/core/Tensor.h>
#include <c10/core/Event.h>

#include <functional>
#include <optional>
#include <set>

#include "data/batch.h"
#include "data/data_set.h"
#include "ttq/v1/model.pb.h"
#include "worker/trainer/ranks/collective.h"

namespace ttq {

// On the rank's device.
struct Minibatch {
  // Normalized, as [N, C, H, W] with the channels last in memory.
  at::Tensor images;
  at::Tensor labels;
};

// Returns nothing once it has ended. Throws InputError once too many images of one set have proved unreadable.
using BatchStream = std::function<std::optional<Minibatch>()>;

// Brings a rank its share of the data, prepared ahead on threads, and keeps account of unreadable images. It must
// outlive its streams.
class Feed {
 public:
  // `unreadable` is what a checkpoint kept of unreadable().
  Feed(DataSet data, const Transform& transform, const v1::ModelInfo& info, const Collective& ranks, int threads,
       std::span<const int64_t> unreadable = {});

  const DataSet& data() const { return data_; }

  // Each part of each of these steps' batches.
  BatchStream Training(int64_t first_step, int64_t last_step);
  BatchStream Test() { return Evaluation(data_.test, data_.train.size()); }
  BatchStream Validation() { return Evaluation(data_.validation, data_.train.size() + data_.test.size()); }

  // So many training images, as evaluation would prepare them. It has no effect on unreadable(), nor on other ranks.
  BatchStream Sample(int64_t count) const;

  // All ranks call it together. Afterwards they have the same unreadable(). Throws InputError if those are too many.
  void Reconcile();
  // Numbered through the training, the test and the validation set.
  const std::set<int64_t>& unreadable() const { return unreadable_; }

 private:
  // A batch whose bytes are on their way to the device.
  struct Loaded {
    std::map<int64_t, std::string> unreadable;
    at::Tensor pixels;
    at::Tensor labels;
    c10::Event arrived{c10::kCUDA};
  };

  BatchStream Evaluation(const Examples& examples, int64_t first_number);
  BatchStream Stream(std::function<Batch(int64_t)> make, Share indices, int64_t first_number);
  // Thread-safe.
  Loaded Load(Batch batch) const;
  Minibatch Normalize(const Loaded& batch) const;
  void Note(const Loaded& batch, int64_t first_number);
  void CheckUnreadable() const;

  DataSet data_;
  Transform transform_;
  v1::Spec spec_;
  Collective ranks_;
  int threads_;
  int64_t evaluation_batch_;
  std::optional<c10::Stream> upload_stream_;
  // For each number in a row of pixels.
  at::Tensor mean_;
  at::Tensor std_;
  std::set<int64_t> unreadable_;
  // Those that the other ranks have not heard of.
  std::vector<int64_t> news_;
  std::string last_problem_;
  bool has_warned_of_more_ = false;
};

}  // namespace ttq
