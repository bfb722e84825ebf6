#include "worker/trainer/reporter.h"

#include <thread>

#include "base/log.h"
#include "formats/ttq/summary.h"

namespace ttq {

void Reporter::Send(v1::RankEvent event) {
  if (writing_.valid() && writing_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) writing_.get();
  v1::FromTrainer message;
  *message.mutable_event() = std::move(event);
  queue_.Post([this, message = std::move(message)] { link_.Send(message); });
}

void Reporter::Send(v1::Snapshot snapshot, Checkpoint checkpoint, Model model) {
  AwaitSnapshot();
  since_snapshot_ = {};
  writing_seconds_ = -1;
  const auto write = std::make_shared<std::packaged_task<void()>>(
      [this, snapshot = std::move(snapshot), checkpoint = std::move(checkpoint), model = std::move(model)]() mutable {
        v1::FromTrainer message;
        const fs::path folder = link_.job().output_dir();
        message.set_checkpoint_path(folder / fmt::format("{}.checkpoint", snapshot.step()));
        message.set_model_path(folder / fmt::format("{}.ttq", snapshot.step()));
        WriteWhenThereIsRoom([&] { WriteCheckpoint(checkpoint, message.checkpoint_path()); });
        checkpoint = {};
        WriteWhenThereIsRoom([&] { WriteModelFile(model, message.model_path()); });
        if (has_given_up_) return;
        snapshot.set_weights_sha256(WeightsSha256(model));
        snapshot.set_sparsity(Sparsity(std::exchange(model, {})));
        *message.mutable_event()->mutable_snapshot() = snapshot;
        link_.Send(message);
        writing_seconds_ = since_snapshot_.Seconds();
      });
  writing_ = write->get_future();
  queue_.Post([write] { (*write)(); });
}

bool Reporter::AwaitSnapshot() {
  if (writing_.valid()) writing_.get();
  return !has_given_up_;
}

double Reporter::WritingSeconds() const {
  const double seconds = writing_seconds_;
  return seconds < 0 ? since_snapshot_.Seconds() : seconds;
}

bool Reporter::IsHeldUpByFullDisk() {
  while (writing_.valid() && writing_.wait_for(std::chrono::seconds(1)) != std::future_status::ready) {
    if (waits_for_room_) return true;
  }
  return false;
}

// Giving up throws nothing, so that the ranks still stop together, at their next vote.
void Reporter::WriteWhenThereIsRoom(const std::function<void()>& write) {
  while (!has_given_up_) {
    try {
      write();
      waits_for_room_ = false;
      return;
    } catch (const DiskFullError& error) {
      if (!link_.job().waits_for_room()) throw;
      if (!std::exchange(has_said_it_waits_, true)) log::Info("Waiting for room on the disk. {}", error.what());
    }
    waits_for_room_ = true;
    const Pulse::Waiting waiting(link_.rendezvous().pulse());
    has_given_up_ = link_.AskedToSuspend();
    if (!has_given_up_) std::this_thread::sleep_for(std::chrono::seconds(1));
  }
}

}  // namespace ttq
