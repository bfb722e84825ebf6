#include "coordinator/cluster/submission.h"

#include <map>
#include <set>

#include "base/error.h"
#include "spec/storage.h"

namespace ttq {
namespace {

void CheckParent(const std::string& init, const std::string& arch, StoreReader& store) {
  const Id id = Id::Parse(init).value_or(Id());
  if (!id.IsTrial()) throw InputError("model.init is {}, which is neither an uploaded file nor a trial's id.", init);
  v1::TrialRecord parent;
  try {
    parent = store.GetTrial(id);
  } catch (const NotFoundError&) {
    throw InputError("model.init is {}, but there is no such file, and this coordinator has no such trial.", init);
  }
  if (!IsLive(parent) && parent.result().state() != v1::STATE_SUCCEEDED) {
    throw InputError("model.init is {}, but that trial did not succeed.", init);
  }
  if (!arch.empty() && parent.spec().model().has_arch() && parent.spec().model().arch() != arch) {
    throw InputError("model.init is {}, which is a {}, but model.arch is {}.", init, parent.spec().model().arch(),
                     arch);
  }
}

void CheckStarts(const Files& files, const std::vector<PlannedTrial>& plan, StoreReader& store,
                 const BlobStore& blobs) {
  std::set<std::pair<std::string, std::string>> checked;
  for (const PlannedTrial& trial : plan) {
    const v1::ModelSpec& model = trial.spec.model();
    const std::string& start = StartOf(model);
    if (trial.parent || start.empty() || !checked.emplace(start, model.arch()).second) continue;
    if (files.contains(start)) {
      if (model.has_init() && model.has_onnx()) {
        throw InputError("model.init is a file, but model.onnx brings its own weights.");
      }
      blobs.Find(files.at(start).sha256());
    } else if (model.has_init()) {
      CheckParent(start, model.arch(), store);
    } else {
      throw InputError("model.onnx is {}, but no such file was uploaded.", start);
    }
  }
}

void CheckTeachers(const Files& files, const std::vector<PlannedTrial>& plan, const BlobStore& blobs) {
  std::set<std::string> checked;
  for (const PlannedTrial& trial : plan) {
    const std::string& teacher = trial.spec.distill().teacher();
    if (teacher.empty() || !checked.insert(teacher).second) continue;
    if (!files.contains(teacher)) throw InputError("distill.teacher is {}, but no such file was uploaded.", teacher);
    blobs.Find(files.at(teacher).sha256());
  }
}

void InheritFromParents(const Files& files, std::vector<PlannedTrial>& plan, StoreReader& store) {
  std::map<std::string, v1::Spec> parents;
  for (PlannedTrial& trial : plan) {
    const std::string& init = trial.spec.model().init();
    if (init.empty() || files.contains(init) || trial.spec.quant().method() == v1::METHOD_NONE) continue;
    const auto [parent, is_new] = parents.try_emplace(init);
    if (is_new) parent->second = store.GetTrial(Id::Parse(init).value_or(Id())).spec();
    InheritStorage(parent->second, trial.spec);
  }
}

v1::TrialRecord MakeRecord(Id id, PlannedTrial trial, const Files& files) {
  v1::TrialRecord record;
  record.set_experiment(id.experiment);
  record.set_number(id.trial);
  v1::Result& result = *record.mutable_result();
  result.set_trial(id.ToString());
  result.set_state(v1::STATE_QUEUED);
  *result.mutable_params() = std::move(trial.params);
  result.set_method(trial.spec.quant().method());
  result.set_pretrain(trial.pretrain);
  if (const std::string& init = StartOf(trial.spec.model()); !trial.parent && files.contains(init)) {
    *record.mutable_init_weights() = files.at(init);
  } else if (!init.empty()) {
    record.set_parent(init);
  }
  if (trial.spec.distill().has_teacher()) *record.mutable_teacher() = files.at(trial.spec.distill().teacher());
  *record.mutable_spec() = std::move(trial.spec);
  return record;
}

// What a stored trial's spec may be if it is planned again. A launch fills in fixed_order, and the first release filled
// in checkpoint_every, so the experiment may have set either or not.
std::vector<std::string> AsPlannedToday(const v1::Spec& stored) {
  std::vector<std::string> specs;
  for (const auto& [sets_order, sets_checkpoints] : {std::pair(false, true), {true, false}, {false, false}}) {
    v1::Spec spec = stored;
    if (!sets_order) spec.mutable_resources()->clear_fixed_order();
    if (!sets_checkpoints) spec.mutable_train()->clear_checkpoint_every();
    specs.push_back(spec.SerializeAsString());
  }
  return specs;
}

}  // namespace

void RelinkUploads(v1::TrialRecord& record, StoreReader& store, const BlobStore& blobs) {
  const auto relink = [&](const std::string& name, v1::Blob& blob) {
    if (!blob.sha256().empty()) return;
    const Files files = store.GetSubmission(record.experiment()).files();
    if (files.contains(name) && !blobs.IsLost(files.at(name).sha256())) blob = files.at(name);
  };
  if (record.has_init_weights()) relink(StartOf(record.spec().model()), *record.mutable_init_weights());
  if (record.has_teacher()) relink(record.spec().distill().teacher(), *record.mutable_teacher());
}

std::vector<TrialChange> NewTrials(int64_t experiment, std::vector<PlannedTrial> plan, const v1::SearchSpec& search,
                                   const Files& files, StoreReader& store, const BlobStore& blobs) {
  CheckStarts(files, plan, store, blobs);
  CheckTeachers(files, plan, blobs);
  InheritFromParents(files, plan, store);
  std::map<std::string, Id> known_baselines;
  if (!plan.empty() && plan.front().pretrain) {
    for (const v1::TrialRecord& known : store.Baselines(experiment)) {
      known_baselines[known.spec().SerializeAsString()] = IdOf(known);
      for (const std::string& planned : AsPlannedToday(known.spec())) known_baselines.try_emplace(planned, IdOf(known));
    }
  }
  std::vector<Id> baselines;
  std::vector<TrialChange> changes;
  changes.reserve(plan.size());
  Id id{.experiment = experiment, .trial = store.NextTrial(experiment)};
  for (PlannedTrial& trial : plan) {
    if (trial.pretrain) {
      baselines.push_back(known_baselines.try_emplace(trial.spec.SerializeAsString(), id).first->second);
      if (baselines.back() != id) continue;
    }
    if (trial.parent) trial.spec.mutable_model()->set_init(baselines.at(*trial.parent).ToString());
    const bool is_searched = IsAdaptive(search) && !trial.pretrain;
    changes.push_back(ChangeOf(MakeRecord(id, std::move(trial), files)));
    if (is_searched) *changes.back().record.mutable_search() = search;
    ++id.trial;
  }
  return changes;
}

}  // namespace ttq
