#pragma once

#include <atomic>

#include "base/message_socket.h"
#include "ttq/v1/trainer.pb.h"
#include "worker/trainer/ranks/rendezvous.h"

namespace ttq {

// A trainer's socket to its worker, which it sends signs of life. It ends the process when the worker goes, and so must
// live until the process ends. The process must have started with SIGTERM blocked.
class WorkerLink {
 public:
  // Waits for the job.
  explicit WorkerLink(Descriptor socket);

  const v1::Job& job() const { return job_; }
  Rendezvous& rendezvous() { return rendezvous_; }
  // Thread-safe.
  void Send(const v1::FromTrainer& message);
  [[noreturn]] void Exit(const v1::Exit& exit);

  // SIGTERM ends the process at once, unless this has been called: now there are steps to lose.
  void DeferSuspension() { defers_ = true; }
  bool AskedToSuspend() const { return asked_to_suspend_; }

 private:
  void Publish(const std::string& key, const std::string& value);
  void Listen();
  void Watch();

  MessageSocket socket_;
  v1::Job job_;
  Rendezvous rendezvous_;
  std::atomic<bool> defers_ = false;
  std::atomic<bool> asked_to_suspend_ = false;
};

}  // namespace ttq
