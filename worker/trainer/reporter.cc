#include "worker/trainer/reporter.h"

#include "model/summary.h"

namespace ttq {

void Reporter::Send(v1::RankEvent event) {
  if (writing_.valid() && writing_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) writing_.get();
  v1::FromTrainer message;
  *message.mutable_event() = std::move(event);
  queue_.Post([this, message = std::move(message)] { link_.Send(message); });
}

void Reporter::Send(v1::Snapshot snapshot, Checkpoint checkpoint, Model model) {
  AwaitSnapshot();
  const auto write = std::make_shared<std::packaged_task<void()>>(
      [this, snapshot = std::move(snapshot), checkpoint = std::move(checkpoint), model = std::move(model)]() mutable {
        v1::FromTrainer message;
        const fs::path folder = link_.job().output_dir();
        message.set_checkpoint_path(folder / fmt::format("{}.checkpoint", snapshot.step()));
        message.set_model_path(folder / fmt::format("{}.ttq", snapshot.step()));
        WriteCheckpoint(std::exchange(checkpoint, {}), message.checkpoint_path());
        WriteModelFile(model, message.model_path());
        snapshot.set_weights_sha256(WeightsSha256(model));
        snapshot.set_sparsity(Sparsity(std::exchange(model, {})));
        *message.mutable_event()->mutable_snapshot() = snapshot;
        link_.Send(message);
      });
  writing_ = write->get_future();
  queue_.Post([write] { (*write)(); });
}

void Reporter::AwaitSnapshot() {
  if (writing_.valid()) writing_.get();
}

}  // namespace ttq
