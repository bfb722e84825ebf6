#pragma once

#include <atomic>
#include <cstdint>

namespace ttq {

// Notices that this process has stood still, as in a paused machine or on a disk that hangs. What has timed out by then
// says nothing about the other side. Times are in Unix milliseconds. Thread-safe.
class StallWatch {
 public:
  // A gap of `least_millis` between two beats is a stall.
  explicit StallWatch(int64_t least_millis) : least_millis_(least_millis) {}

  // Call several times a second, from one thread.
  void Beat(int64_t now) {
    last_stall_end_ = LastStallEnd(now);
    last_beat_ = now;
  }

  // `now` if the next beat is overdue, and 0 if there has been no stall.
  int64_t LastStallEnd(int64_t now) const {
    const int64_t last_beat = last_beat_;
    return last_beat != 0 && now - last_beat >= least_millis_ ? now : last_stall_end_.load();
  }

 private:
  int64_t least_millis_;
  std::atomic<int64_t> last_beat_ = 0;
  std::atomic<int64_t> last_stall_end_ = 0;
};

}  // namespace ttq
