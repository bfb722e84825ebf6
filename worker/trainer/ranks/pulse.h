#pragma once

#include <atomic>

namespace ttq {

// Tells a rank that hangs from one that works, or waits for another. Thread-safe.
class Pulse {
 public:
  // For as long as this lives, any delay is another rank's.
  class Waiting {
   public:
    explicit Waiting(Pulse& pulse) : pulse_(pulse) { ++pulse_.waiting_; }
    Waiting(const Waiting&) = delete;
    Waiting& operator=(const Waiting&) = delete;
    ~Waiting() {
      pulse_.Beat();
      --pulse_.waiting_;
    }

   private:
    Pulse& pulse_;
  };

  void Beat() { has_beaten_ = true; }
  // Whether there has been a beat since the last call, or the rank is waiting.
  bool Take() { return has_beaten_.exchange(false) || waiting_ > 0; }

 private:
  std::atomic<bool> has_beaten_ = true;
  std::atomic<int> waiting_ = 0;
};

}  // namespace ttq
