#include "worker/trainer/learn/exchange.h"

#include <ATen/ops/zeros.h>
#include <c10/core/StreamGuard.h>

#include "base/clock.h"
#include "worker/trainer/device.h"

namespace ttq {

Exchange::Exchange(const Layout& layout, int64_t extra, Collective ranks, int64_t bucket_size)
    : ranks_(std::move(ranks)),
      buffer_(at::zeros({layout.size() + extra}, ranks_.device())),
      bucket_of_(layout.entries()),
      stream_wait_(ranks_.device()) {
  if (ranks_.size() == 1) return;
  side_stream_ = SideStream(ranks_.device());
  std::vector<size_t> entries;
  for (const size_t entry : layout.EntriesOf(Group::kWeights)) {
    entries.push_back(entry);
    const at::Tensor view = layout.View(buffer_, entry);
    const int64_t end = view.storage_offset() + view.numel();
    if (end - (buckets_.empty() ? 0 : buckets_.back().end) < bucket_size) continue;
    for (const size_t member : entries) bucket_of_[member] = buckets_.size();
    buckets_.push_back({.end = end, .entries = static_cast<int>(entries.size())});
    entries.clear();
  }
}

void Exchange::Clear() {
  buffer_.zero_();
  for (Bucket& bucket : buckets_) bucket.ready = 0;
  next_bucket_ = 0;
  sent_ = 0;
}

void Exchange::MarkReady(size_t entry) {
  if (const std::optional<size_t> bucket = bucket_of_[entry]) ++buckets_[*bucket].ready;
  while (next_bucket_ < buckets_.size() && buckets_[next_bucket_].ready == buckets_[next_bucket_].entries) {
    SendUpTo(buckets_[next_bucket_++].end);
  }
}

void Exchange::SendUpTo(int64_t end) {
  const at::Tensor part = buffer_.slice(0, std::exchange(sent_, end), end).variable_data();
  if (side_stream_) {
    Await(*side_stream_, CurrentStream(ranks_.device()));
    const c10::StreamGuard aside(*side_stream_);
    ranks_.Sum(part);
    return;
  }
  summing_ = std::async(std::launch::async, [ranks = ranks_, part, before = std::move(summing_)]() mutable {
    if (before.valid()) before.get();
    ranks.Sum(part);
  });
}

void Exchange::Finish() {
  if (side_stream_) {
    const c10::Stream side = *side_stream_;
    const c10::Stream own = CurrentStream(ranks_.device());
    stream_wait_.Start();
    SendUpTo(buffer_.numel());
    Await(own, side);
    stream_wait_.Stop();
    return;
  }
  const Stopwatch stopwatch;
  if (summing_.valid()) summing_.get();
  ranks_.Sum(buffer_.slice(0, sent_));
  waited_seconds_ = ranks_.size() == 1 ? 0 : stopwatch.Seconds();
}

double Exchange::WaitedSeconds() const { return side_stream_ ? stream_wait_.Seconds() : waited_seconds_; }

}  // namespace ttq
