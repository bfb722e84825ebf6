#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>

namespace ttq {

// Lets one sync to disk serve all the writes that came before it. Thread-safe.
class SharedSync {
 public:
  explicit SharedSync(std::function<void()> sync) : sync_(std::move(sync)) {}

  // Call after each write.
  void Note() { ++writes_; }

  // Returns once all that was noted before has been synced.
  void Await() {
    const int64_t needed = writes_;
    if (synced_ >= needed) return;
    const std::scoped_lock lock(mutex_);
    if (synced_ >= needed) return;
    const int64_t covered = writes_;
    sync_();
    synced_ = covered;
  }

 private:
  std::function<void()> sync_;
  std::mutex mutex_;
  // An earlier process may have left one.
  std::atomic<int64_t> writes_ = 1;
  std::atomic<int64_t> synced_ = 0;
};

}  // namespace ttq
