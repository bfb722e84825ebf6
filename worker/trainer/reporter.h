#pragma once

#include <future>

#include "base/work_queue.h"
#include "model/checkpoint.h"
#include "model/model_file.h"
#include "worker/trainer/worker_link.h"

namespace ttq {

// Writes a trial's files and sends its events, in order, on a thread of its own. The destructor waits for all of them.
class Reporter {
 public:
  explicit Reporter(WorkerLink& link) : link_(link) {}

  // These throw what writing an earlier snapshot threw.

  void Send(v1::RankEvent event);
  // `snapshot` gets its hash and sparsity here. Waits for the one before, so that memory holds at most two.
  void Send(v1::Snapshot snapshot, Checkpoint checkpoint, Model model);
  void AwaitSnapshot();

 private:
  WorkerLink& link_;
  std::future<void> writing_;
  WorkQueue queue_;
};

}  // namespace ttq
