#include "base/work_queue.h"

namespace ttq {

WorkQueue::WorkQueue(int threads) {
  for (int i = 0; i < threads; ++i) threads_.emplace_back([this](const std::stop_token& stop) { Work(stop); });
}

void WorkQueue::Post(std::function<void()> job) {
  const std::scoped_lock lock(mutex_);
  jobs_.push_back(std::move(job));
  posted_.notify_one();
}

void WorkQueue::Work(const std::stop_token& stop) {
  for (std::unique_lock lock(mutex_); posted_.wait(lock, stop, [this] { return !jobs_.empty(); }); lock.lock()) {
    const std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    job();
  }
}

}  // namespace ttq
