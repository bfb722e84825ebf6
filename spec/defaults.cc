#include "spec/defaults.h"

#include <algorithm>

#include "base/ids.h"
#include "base/text.h"
#include "graph/architectures.h"
#include "spec/methods.h"
#include "spec/separators.h"
#include "spec/storage.h"
#include "spec/value.h"

namespace ttq {
namespace {

struct FixedDefault {
  const Key* key;
  Value value;
  // The key and those that it excludes.
  std::vector<const Key*> deciders;
};

void FillFixedDefaults(v1::Spec& trial) {
  // Worked out once, since a sweep may have 100,000 trials.
  static const std::vector<FixedDefault> kDefaults = [] {
    std::vector<FixedDefault> defaults;
    for (const Key& key : Key::All()) {
      if (key.section() == "pretrain" || key.section() == "search" || key.options().default_value().empty()) continue;
      defaults.push_back({.key = &key, .value = ParseScalar(key, key.options().default_value()), .deciders = {&key}});
      for (const Key& other : Key::All()) {
        if (key.Excludes(other)) defaults.back().deciders.push_back(&other);
      }
    }
    return defaults;
  }();
  for (const auto& [key, value, deciders] : kDefaults) {
    if (std::ranges::all_of(deciders, [&](const Key* decider) { return decider->Get(trial).has_null_value(); })) {
      key->Set(trial, value);
    }
  }
}

// These would pass for paths.
void CheckValidationIsNoSlip(const std::string& text) {
  std::string advice = text.find(',') == std::string::npos ? "" : SeparatorAdvice(text, /*is_integer=*/false);
  if (const std::optional<double> percent = ParsePercent(text)) {
    advice = fmt::format("For {:g} %, write {:g}.", *percent, *percent / 100);
  }
  if (ParseSwitch(text) == true) advice = "To hold out a tenth of the images, write 0.1.";
  if (advice.empty()) return;
  throw KeyError("data.validation",
                 "data.validation is {0}, but must be a share or a path. {1} For a folder, write ./{0}.", text, advice);
}

// data.validation is a share if it reads as a number, and else a path.
void SettleValidation(v1::Spec& trial) {
  v1::DataSpec& data = *trial.mutable_data();
  if (Lower(data.validation()) == "none" || ParseSwitch(data.validation()) == false) data.clear_validation();
  CheckValidationIsNoSlip(data.validation());
  data.clear_validation_share();
  data.clear_validation_path();
  const Value value = ParseScalar(Key::Find("data.test_share"), data.validation());
  const double share = value.number_value();
  if (share < 0 || share >= 1) {
    throw KeyError("data.validation",
                   "data.validation is {}, but must be a path, or a share that is at least 0 and below 1, such as 0.1.",
                   data.validation());
  }
  if (data.has_validation() && !value.has_number_value()) data.set_validation_path(data.validation());
  if (share == 0) {
    data.clear_validation_from();
    return;
  }
  data.set_validation_share(share);
  // With model.init, the trainer sees what those weights were trained on.
  if (!data.has_validation_from() && !trial.model().has_init()) {
    data.set_validation_from(trial.model().has_onnx() ? v1::ORIGIN_TEST : v1::ORIGIN_TRAIN);
  }
}

// Only a torch.save or safetensors file can.
bool MayHoldSeveralSets(const std::string& name) {
  return !name.empty() && !Lower(name).ends_with(".ttq") && !Lower(name).ends_with(".onnx") &&
         !Id::Parse(name).value_or(Id()).IsTrial();
}

// Only the client sees the settings of a .ttq file, and only the coordinator those of a trial. Each calls
// InheritStorage.
bool InheritsStorage(const v1::Spec& trial) {
  const v1::ModelSpec& model = trial.model();
  if (Id::Parse(model.init()).value_or(Id()).IsTrial()) return !trial.has_pretrain();
  return model.has_init() && (!model.has_arch() || Lower(model.init()).ends_with(".ttq"));
}

void SettleDistillation(v1::Spec& trial) {
  v1::DistillSpec& distill = *trial.mutable_distill();
  if (distill.has_weight() && distill.weight() == 0) {
    distill.clear_temperature();
    distill.clear_teacher();
  }
  if (!distill.has_teacher()) distill.clear_arch();
  if (!MayHoldSeveralSets(distill.teacher())) distill.clear_teacher_key();
  if (distill.has_arch()) distill.set_arch(ArchitectureOf("distill.arch", distill.arch()));
  if (trial.quant().method() == v1::METHOD_NONE && !distill.has_teacher()) trial.clear_distill();
}

}  // namespace

std::string ArchitectureOf(const std::string& key, const std::string& written) {
  try {
    return CanonicalArchitecture(written);
  } catch (const InputError& error) {
    throw KeyError(key, "{} is {}, but {}.", key, written, error.what());
  }
}

bool IsDecided(const Key& key, const v1::Spec& spec) {
  return std::ranges::any_of(Key::All(), [&](const Key& other) {
    return (&other == &key || key.Excludes(other)) && !other.Get(spec).has_null_value();
  });
}

v1::Spec WithDefaults(v1::Spec trial) {
  FillFixedDefaults(trial);
  SettleValidation(trial);
  trial.mutable_train()->clear_rungs();
  if (trial.model().has_arch()) trial.mutable_model()->set_arch(ArchitectureOf("model.arch", trial.model().arch()));
  if (trial.has_model() && !MayHoldSeveralSets(trial.model().init())) trial.mutable_model()->clear_init_key();
  v1::TrainSpec& train = *trial.mutable_train();
  v1::QuantSpec& quant = *trial.mutable_quant();
  const bool adam = train.optimizer() != v1::OPTIMIZER_SGD;
  if (!train.has_lr()) train.set_lr(adam ? 3e-3 : DefaultSgdRate(trial));
  if (!train.has_weight_decay() && train.optimizer() == v1::OPTIMIZER_ADAMW) train.set_weight_decay(0.01);
  if (!train.has_weight_decay()) train.set_weight_decay(adam ? 0 : 1e-4);
  if (!train.has_schedule()) train.set_schedule(train.milestones().empty() ? v1::SCHEDULE_COSINE : v1::SCHEDULE_STEP);
  if (!quant.has_scale_lr_factor()) quant.set_scale_lr_factor(adam ? 0.1 : 0.01);

  if (trial.resources().ranks() < 3) trial.mutable_resources()->clear_fixed_order();
  if (!adam) train.clear_adam_epsilon();
  if (train.schedule() != v1::SCHEDULE_STEP) {
    train.clear_milestones();
    train.clear_gamma();
  }
  if (trial.has_model() && !InheritsStorage(trial)) FillStorageDefaults(trial.model(), trial);
  DropKeysOfOtherMethods(quant);
  SettleDistillation(trial);
  return trial;
}

}  // namespace ttq
