#pragma once

#include <atomic>
#include <future>

#include "base/clock.h"
#include "base/work_queue.h"
#include "formats/checkpoint.h"
#include "formats/ttq/model_file.h"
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
  // Returns false if snapshots were given up, because the rank was asked to leave while it waited for room on the disk.
  bool AwaitSnapshot();

  // Waits for the last snapshot, but returns true after a second or so if that is waiting for room on the disk.
  bool IsHeldUpByFullDisk();
  // How long the last snapshot took to write, or has taken so far.
  double WritingSeconds() const;

 private:
  // Calls `write` until the disk has room, if the job waits for that. Does nothing once snapshots are given up.
  void WriteWhenThereIsRoom(const std::function<void()>& write);

  WorkerLink& link_;
  // Only the queue's thread writes these three.
  std::atomic<bool> waits_for_room_ = false;
  bool has_said_it_waits_ = false;
  bool has_given_up_ = false;
  Stopwatch since_snapshot_;
  // Negative while the last snapshot is being written.
  std::atomic<double> writing_seconds_ = 0;
  std::future<void> writing_;
  WorkQueue queue_;
};

}  // namespace ttq
