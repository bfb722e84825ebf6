#include "coordinator/services/metrics.h"

namespace ttq {
namespace {

void CollectLayer(const v1::LayerMetrics& layer, Samples::Labels labels, Samples& samples) {
  labels["layer"] = layer.name();
  samples.Add("ttq_layer_wp", "The value of a layer's positive weights.", layer.wp(), labels);
  samples.Add("ttq_layer_wn", "The size of a layer's negative weights.", layer.wn(), labels);
  samples.Add("ttq_layer_delta", "The threshold up to which a latent weight becomes zero.", layer.delta(), labels);
  for (const auto& [sign, share] :
       {std::pair("negative", layer.negative()), {"zero", layer.zero()}, {"positive", layer.positive()}}) {
    labels["sign"] = sign;
    samples.Add("ttq_layer_weights_ratio", "The share of a layer's weights that has this sign.", share, labels);
  }
}

void CollectTrial(const Roster::Running& trial, Samples& samples) {
  const v1::Result& result = trial.record.result();
  const Samples::Labels labels = {{"experiment", Id{.experiment = trial.record.experiment()}.ToString()},
                                  {"trial", result.trial()}};
  const auto add = [&](const char* name, const char* help, double value) { samples.Add(name, help, value, labels); };
  add("ttq_trial_step", "The last step that a running trial reported.", static_cast<double>(result.step()));
  add("ttq_trial_restarts", "How often a running trial was restarted.", result.restarts());
  if (result.has_total_steps()) {
    add("ttq_trial_planned_steps", "The steps in all.", static_cast<double>(result.total_steps()));
  }
  if (result.has_error()) {
    add("ttq_trial_error_ratio", "Top-1 test error at the latest evaluation.", result.error() / 100);
  }
  if (result.has_float_error()) {
    add("ttq_trial_float_error_ratio", "Top-1 test error of the float start.", result.float_error() / 100);
  }
  if (result.has_sparsity()) {
    add("ttq_trial_sparsity_ratio", "The share of zeros in the quantized layers.", result.sparsity());
  }
  if (trial.latest.step() == 0) return;
  add("ttq_trial_loss", "The loss on the latest batch.", trial.latest.loss());
  add("ttq_trial_train_error_ratio", "Top-1 error on the latest batch.", trial.latest.train_error() / 100);
  add("ttq_trial_learning_rate", "The learning rate of the latest step.", trial.latest.lr());
  add("ttq_trial_images_per_second", "The speed of the latest step, over all ranks.", trial.latest.images_per_second());
  add("ttq_trial_step_seconds_total", "Rank 0's time in training steps.", trial.step_seconds);
  add("ttq_trial_data_wait_seconds_total", "The part of it spent waiting for batches.", trial.data_wait_seconds);
  add("ttq_trial_all_reduce_seconds_total", "The part spent waiting for the all-reduce.", trial.all_reduce_seconds);
  for (const v1::LayerMetrics& layer : trial.latest.layers()) CollectLayer(layer, labels, samples);
}

void CollectResult(const v1::Result& result, Samples::Labels labels, Samples& samples) {
  labels["trial"] = result.trial();
  const auto add = [&](const char* name, const char* help, double value) { samples.Add(name, help, value, labels); };
  add("ttq_result_error_ratio", "Top-1 test error of a trial that succeeded.", result.error() / 100);
  add("ttq_result_sparsity_ratio", "The share of zeros in its quantized layers.", result.sparsity());
  add("ttq_result_model_bytes", "The size of its model file.", static_cast<double>(result.model_bytes()));
  if (result.has_float_error()) {
    add("ttq_result_float_error_ratio", "Top-1 test error of its float start.", result.float_error() / 100);
  }
}

void CollectCounts(const char* name, const v1::TrialCounts& counts, Samples::Labels labels, Samples& samples) {
  const std::map<std::string, int64_t> by_state = {
      {"queued", counts.queued()},       {"running", counts.running()}, {"paused", counts.paused()},
      {"succeeded", counts.succeeded()}, {"stopped", counts.stopped()}, {"failed", counts.failed()},
      {"cancelled", counts.cancelled()},
  };
  for (const auto& [state, count] : by_state) {
    labels["state"] = state;
    samples.Add(name, "Trials by state.", static_cast<double>(count), labels);
  }
}

}  // namespace

void CollectStoredMetrics(StoreReader& store, const fs::path& state, Samples& samples) {
  CollectCounts("ttq_trials", store.CountAllTrials(), {}, samples);
  for (const auto& [number, experiment] : store.LastExperiments(kExperimentsWithMetrics)) {
    const Samples::Labels labels = {{"experiment", experiment.id()}};
    CollectCounts("ttq_experiment_trials", experiment.trials(), labels, samples);
    if (experiment.trials().succeeded() == 0) continue;
    for (const v1::Result& result : store.LastSuccesses(number, kResultsWithMetrics)) {
      CollectResult(result, labels, samples);
    }
  }
  std::error_code error;
  const fs::space_info disk = fs::space(state, error);
  if (error) return;
  samples.Add("ttq_state_disk_free_bytes", "Free space for the state.", static_cast<double>(disk.available));
  samples.Add("ttq_state_disk_size_bytes", "The size of the state's disk.", static_cast<double>(disk.capacity));
}

void CollectLiveMetrics(Cluster& cluster, Samples& samples) {
  const std::vector<v1::WorkerInfo> workers = cluster.Workers();
  samples.Add("ttq_workers", "Attached workers.", static_cast<double>(workers.size()));
  for (const auto& [device, name] : {std::pair(v1::DEVICE_CPU, "cpu"), {v1::DEVICE_CUDA, "cuda"}}) {
    std::map<std::string, double> slots = {{"free", 0}, {"busy", 0}};
    for (const v1::WorkerInfo& worker : workers) {
      if (worker.device() != device) continue;
      slots["free"] += worker.free_slots();
      slots["busy"] += worker.slots() - worker.free_slots();
    }
    for (const auto& [state, count] : slots) {
      samples.Add("ttq_slots", "The attached workers' slots.", count, {{"device", name}, {"state", state}});
    }
  }
  samples.Add("ttq_slots_wanted", "The slots that all running and startable trials would take together.",
              static_cast<double>(cluster.WantedSlots()));
  for (const Roster::Running& trial : cluster.RunningTrials()) CollectTrial(trial, samples);
}

}  // namespace ttq
