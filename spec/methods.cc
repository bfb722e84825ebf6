#include "spec/methods.h"

#include <algorithm>
#include <ranges>

#include "spec/key.h"

namespace ttq {
namespace {

constexpr double kEpochsOfLongTrial = 15;

const v1::MethodOptions& OptionsOf(int method) {
  const google::protobuf::EnumValueDescriptor* value = v1::Method_descriptor()->FindValueByNumber(method);
  if (value == nullptr) throw Error("There is no method {}.", method);
  return value->options().GetExtension(v1::method);
}

bool Takes(int method, const std::string& key) { return std::ranges::count(OptionsOf(method).keys(), key) > 0; }

std::vector<const Key::Field*> KeysThatMethodsList() {
  std::vector<const Key::Field*> fields;
  for (const Key& key : Key::All()) {
    const auto takes_it = [&](int method) { return v1::Method_IsValid(method) && Takes(method, key.field().name()); };
    if (key.section() == "quant" && std::ranges::any_of(std::views::iota(0, v1::Method_ARRAYSIZE), takes_it)) {
      fields.push_back(&key.field());
    }
  }
  return fields;
}

}  // namespace

void DropKeysOfOtherMethods(v1::QuantSpec& quant) {
  // Worked out once, since a sweep may have 100,000 trials.
  static const std::vector<const Key::Field*> kListed = KeysThatMethodsList();
  const v1::Method method = quant.method();
  if (method == v1::METHOD_NONE) quant.Clear();
  quant.set_method(method);
  for (const Key::Field* field : kListed) {
    if (!Takes(method, field->name())) v1::QuantSpec::GetReflection()->ClearField(&quant, field);
  }
  for (v1::LayerRule& rule : *quant.mutable_layers()) {
    // Such a rule still says that its layers are quantized.
    if ((rule.has_threshold() && !Takes(method, "threshold")) || (rule.has_sparsity() && !Takes(method, "sparsity"))) {
      rule.set_float_(false);
    }
  }
}

double DefaultSgdRate(const v1::Spec& trial) {
  const v1::MethodOptions& method = OptionsOf(trial.quant().method());
  if (trial.train().epochs() >= kEpochsOfLongTrial) return method.has_long_lr() ? method.long_lr() : method.lr();
  const bool fine_tunes = trial.model().has_init() || trial.model().has_onnx() || trial.has_pretrain();
  return fine_tunes && method.has_fine_tuning_lr() ? method.fine_tuning_lr() : method.lr();
}

}  // namespace ttq
