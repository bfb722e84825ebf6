#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace ttq {

// Runs jobs in the order of their posting, on threads of its own. Thread-safe. Jobs must not throw. The destructor
// waits for all of them.
class WorkQueue {
 public:
  WorkQueue() : WorkQueue(1) {}
  explicit WorkQueue(int threads);

  void Post(std::function<void()> job);

 private:
  void Work(const std::stop_token& stop);

  std::mutex mutex_;
  std::condition_variable_any posted_;
  std::deque<std::function<void()>> jobs_;
  std::vector<std::jthread> threads_;
};

}  // namespace ttq
