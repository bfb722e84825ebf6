#include "spec/plan.h"

#include <map>
#include <set>

#include "base/ids.h"
#include "graph/architectures.h"
#include "graph/layer_rules.h"
#include "spec/defaults.h"
#include "spec/value.h"

namespace ttq {
namespace {

constexpr size_t kMaxPlanBytes = size_t{128} << 20;

void CheckPlanBytes(size_t bytes) {
  if (bytes <= kMaxPlanBytes) return;
  throw KeyError("sweep", "The settings of all trials together take more than the limit of {} MiB.",
                 kMaxPlanBytes >> 20);
}

void CheckRulesAreWhole(const v1::Spec& trial) {
  if (trial.quant().layers().empty()) return;
  for (const v1::LayerRule& rule : trial.quant().layers()) {
    if (!rule.has_match() || rule.action_case() == v1::LayerRule::ACTION_NOT_SET) {
      throw KeyError("quant.layers",
                     "Each rule of quant.layers needs match, and one of float, threshold and sparsity.");
    }
  }
  // The layers' names do not depend on the data.
  if (trial.model().has_arch()) CheckRules(trial, BuildArchitecture(trial.model().arch(), MakeShape(3, 224, 224), 10));
}

// `section` is where the file gives this trial's training keys.
void CheckTrial(const v1::Spec& trial, const std::string& section) {
  if (!trial.model().has_arch() && StartOf(trial.model()).empty()) {
    throw KeyError("model.arch",
                   "model.arch is missing. Name a network, such as resnet20, or give your own as model.onnx.");
  }
  if (!trial.data().has_path()) throw KeyError("data.path", "data.path is missing. Name the folder of the data set.");
  const v1::TrainSpec& train = trial.train();
  if (const int64_t parts = int64_t{trial.resources().ranks()} * train.accumulate(); train.batch_size() < parts) {
    throw KeyError(section + ".batch_size", "{}.batch_size is {}, but must be at least resources.ranks{}, which is {}.",
                   section, train.batch_size(), train.accumulate() > 1 ? " times " + section + ".accumulate" : "",
                   parts);
  }
  CheckRulesAreWhole(trial);
  const v1::DataSpec& data = trial.data();
  if (data.has_image_size() && !TakesAnySize(trial.model().arch())) {
    try {
      BuildArchitecture(trial.model().arch(), MakeShape(3, data.image_size(), data.image_size()), 2);
    } catch (const InputError& error) {
      throw KeyError("data.image_size", "{}", error.what());
    }
  }
  if (data.has_resize() && data.resize() < data.image_size()) {
    throw KeyError("data.resize", "data.resize is {}, but must be at least data.image_size, which is {}.",
                   data.resize(), data.image_size());
  }
  if (data.mean().empty() != data.std().empty()) {
    throw KeyError(data.mean().empty() ? "data.std" : "data.mean", "Give both data.mean and data.std, or neither.");
  }
  if (data.mean_size() > 1 && data.std_size() > 1 && data.mean_size() != data.std_size()) {
    throw KeyError("data.std", "data.std has {} numbers, but data.mean has {}.", data.std_size(), data.mean_size());
  }
}

// The baseline shares the model and the data with its trials. Of `train` it takes, as the file has them outside the
// sweep, only the keys that are no part of a recipe.
v1::Spec BaselineOf(const v1::Spec& combination, const v1::Spec& experiment) {
  v1::Spec baseline = experiment;
  *baseline.mutable_model() = combination.model();
  *baseline.mutable_data() = combination.data();
  *baseline.mutable_train() = combination.pretrain();
  baseline.clear_pretrain();
  baseline.clear_distill();
  baseline.mutable_quant()->set_method(v1::METHOD_NONE);
  for (const char* name : {"train.batch_size", "train.seed", "train.precision", "train.sync_batch_norm",
                           "train.checkpoint_every", "train.eval_every"}) {
    const Key& key = Key::Find(name);
    if (key.Get(baseline).has_null_value()) key.Set(baseline, key.Get(experiment));
  }
  return baseline;
}

int64_t SeedOf(const v1::Spec& experiment) {
  return experiment.train().has_seed() ? experiment.train().seed() : WithDefaults({}).train().seed();
}

// `combination` is what the trial was made from.
void FitToSearch(v1::Spec& trial, const v1::Spec& combination, const v1::SearchSpec& search) {
  if (!IsAdaptive(search)) return;
  if (!trial.data().has_validation_share() && !trial.data().has_validation_path()) {
    throw KeyError("data.validation",
                   "This search decides on validation data. Give data.validation a share or a path.");
  }
  if (search.method() == v1::SEARCHER_ASHA) {
    // A float trial would beat the binary ones, which have its sparsity.
    if (trial.quant().method() == v1::METHOD_NONE) return;
    for (const double share : RungShares(search)) trial.mutable_train()->add_rungs(share);
  } else if (!combination.has_pretrain() && StartOf(combination.model()).empty()) {
    throw KeyError("search.method", "The budget search compares with a float start. Add model.init or pretrain.");
  } else if (!trial.quant().has_sparsity()) {
    throw KeyError("quant.method", "The budget search varies quant.sparsity, which this quant.method does not take.");
  }
}

class Planner {
 public:
  explicit Planner(const v1::Spec& experiment) : base_(experiment), unswept_seed_(SeedOf(experiment)) {
    for (const Key& key : Key::All()) CheckValue(key, key.Get(experiment));
    search_ = SearchOf(experiment);
    base_.clear_sweep();
    base_.clear_search();
    if (IsAdaptive(search_) && !base_.data().has_validation()) base_.mutable_data()->set_validation("0.1");
  }

  void AddSearch(const v1::Spec& experiment) {
    const auto count = static_cast<size_t>(CountTrials(experiment, search_));
    CheckPlanBytes(count * base_.ByteSizeLong());
    trials_.reserve(count + 1);
    ForEachCombination(experiment, search_, [this](Combination swept) {
      if (search_.seeds() == 1) return AddIfNew(swept);
      swept.push_back({.key = &Key::Find("train.seed")});
      bool is_new = false;
      for (int i = 0; i < search_.seeds(); ++i) {
        swept.back().value.set_number_value(static_cast<double>(unswept_seed_ + i));
        is_new = AddIfNew(swept);
      }
      return is_new;
    });
  }

  void AddParams(const google::protobuf::Struct& params) {
    v1::Spec single;
    Combination swept;
    for (const auto& [name, value] : params.fields()) {
      v1::SweepAxis& axis = *single.add_sweep();
      axis.set_key(name);
      *axis.add_values() = value;
      swept.push_back({.key = &Key::Find(name), .value = value});
    }
    SearchOf(single);
    trials_.push_back(Plan(swept));
  }

  std::vector<PlannedTrial> Finish() {
    trials_.insert(trials_.begin(), baselines_.begin(), baselines_.end());
    return std::move(trials_);
  }

 private:
  bool AddIfNew(const Combination& swept) {
    PlannedTrial trial = Plan(swept);
    if (!seen_.emplace(trial.parent, trial.spec.SerializeAsString()).second) return false;
    trials_.push_back(std::move(trial));
    return true;
  }

  // Adds the trial's baseline, if it is new.
  PlannedTrial Plan(const Combination& swept) {
    v1::Spec combination = base_;
    for (const auto& [key, value] : swept) key->Set(combination, value);
    // Not the swept seed: trials that are compared must be tested on the same images.
    if (!combination.data().has_split_seed() && !Id::Parse(combination.model().init()).value_or(Id()).IsTrial()) {
      combination.mutable_data()->set_split_seed(unswept_seed_);
    }
    PlannedTrial trial{.spec = WithDefaults(combination)};
    trial.spec.clear_pretrain();
    CheckTrial(trial.spec, "train");
    if (trial.spec.distill().weight() > 0 && !trial.spec.distill().has_teacher() && !combination.has_pretrain() &&
        StartOf(combination.model()).empty()) {
      throw KeyError("distill.weight",
                     "distill.weight is {}, but there is no teacher. Add model.init, pretrain or distill.teacher.",
                     trial.spec.distill().weight());
    }
    FitToSearch(trial.spec, combination, search_);
    CheckPlanBytes(bytes_ += trial.spec.ByteSizeLong());
    PlannedTrial baseline{.pretrain = true};
    for (const auto& [key, value] : swept) {
      const bool shared = key->section() == "model" || key->section() == "data" || key->section() == "pretrain";
      const bool ignored = !shared && !value.has_null_value() && key->Get(trial.spec).has_null_value();
      if (!ignored) (*trial.params.mutable_fields())[key->name()] = value;
      if (shared) (*baseline.params.mutable_fields())[key->name()] = value;
    }
    if (combination.has_pretrain()) {
      baseline.spec = WithDefaults(BaselineOf(combination, base_));
      CheckTrial(baseline.spec, "pretrain");
      const auto [entry, is_new] = baseline_index_.emplace(baseline.spec.SerializeAsString(), baselines_.size());
      if (is_new) baselines_.push_back(std::move(baseline));
      trial.parent = entry->second;
      trial.spec.mutable_model()->clear_init();
      trial.spec.mutable_model()->clear_init_key();
    }
    return trial;
  }

  v1::Spec base_;
  v1::SearchSpec search_;
  int64_t unswept_seed_;
  size_t bytes_ = 0;
  std::vector<PlannedTrial> baselines_;
  std::vector<PlannedTrial> trials_;
  std::map<std::string, size_t> baseline_index_;
  std::set<std::pair<std::optional<size_t>, std::string>> seen_;
};

}  // namespace

const std::string& StartOf(const v1::ModelSpec& model) { return model.has_init() ? model.init() : model.onnx(); }

bool NamesAModel(std::string_view key) {
  return key == "model.init" || key == "model.onnx" || key == "distill.teacher";
}

void CheckRules(const v1::Spec& trial, const v1::Graph& graph) {
  if (trial.quant().layers().empty()) return;
  try {
    QuantizedWeights(graph, trial.quant());
  } catch (const InputError& error) {
    throw KeyError("quant.layers", "quant.layers: {}", error.what());
  }
}

std::vector<PlannedTrial> PlanTrials(const v1::Spec& experiment) {
  Planner planner(experiment);
  planner.AddSearch(experiment);
  return planner.Finish();
}

std::vector<PlannedTrial> PlanMoreTrials(const v1::Spec& experiment, std::span<const google::protobuf::Struct> params) {
  Planner planner(experiment);
  for (const google::protobuf::Struct& one : params) planner.AddParams(one);
  return planner.Finish();
}

}  // namespace ttq
