#pragma once

#include <future>
#include <optional>
#include <vector>

#include "worker/trainer/learn/late.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/ranks/collective.h"

namespace ttq {

// The buffer that the ranks sum in each step. The weights' part goes in buckets while the backward pass is still on: on
// a stream of its own with a GPU, else on a thread. All ranks send the same buckets in the same order.
class Exchange {
 public:
  // In numbers. Smaller messages would spend their time on latency.
  static constexpr int64_t kUsualBucket = int64_t{2} << 20;

  // The buffer has the layout, and then so many `extra` numbers.
  Exchange(const Layout& layout, int64_t extra, Collective ranks, int64_t bucket_size);

  const at::Tensor& buffer() const { return buffer_; }

  // Starts a step, with zeros.
  void Clear();
  // This entry's numbers are complete. No other collective may be called from here until Finish.
  void MarkReady(size_t entry);
  // Sums all that is left, and waits: with a GPU, its stream does.
  void Finish();
  // How long the last Finish held the work up. Waits for the device.
  double WaitedSeconds() const;

 private:
  struct Bucket {
    int64_t end = 0;
    int entries = 0;
    int ready = 0;
  };

  void SendUpTo(int64_t end);

  Collective ranks_;
  at::Tensor buffer_;
  // Without the last, which holds all the rest.
  std::vector<Bucket> buckets_;
  std::vector<std::optional<size_t>> bucket_of_;
  size_t next_bucket_ = 0;
  int64_t sent_ = 0;

  std::future<void> summing_;
  double waited_seconds_ = 0;

  std::optional<c10::Stream> side_stream_;
  StreamStopwatch stream_wait_;
};

}  // namespace ttq
