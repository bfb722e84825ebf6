#include "spec/spec_file.h"

#include <algorithm>
#include <cstdlib>
#include <set>

#include "base/text.h"
#include "spec/defaults.h"
#include "spec/separators.h"
#include "spec/start_files.h"
#include "spec/value.h"
#include "spec/yaml_document.h"

namespace ttq {
namespace {

using Kind = YamlNode::Kind;

constexpr uint64_t kMaxFileBytes = 1 << 20;
constexpr std::string_view kSweep = "sweep";
constexpr std::string_view kSweepPrefix = "sweep.";

bool IsPath(const Key& key) {
  return NamesAModel(key.name()) || key.name() == "data.path" || key.name() == "data.validation";
}

// "C:\new\train" is valid YAML, and holds a line break and a tab.
void CheckForEscapes(const Key& key, const std::string& path) {
  for (std::string_view rest = path; !rest.empty();) {
    const int32_t letter = TakeCodePoint(rest);
    if (letter >= ' ' && letter != 0x85 && letter != 0x2028 && letter != 0x2029) continue;
    throw KeyError(
        key.name(),
        "{} is {}, with a control character. In double quotes a backslash starts an escape, so for a Windows "
        "path use single quotes, or double each backslash.",
        key.name(), Printable(path));
  }
}

Value ToValue(const Key& key, const YamlNode& node);

// What is wrong with its keys is left for CheckValue, but for a repeat, which a struct cannot show.
google::protobuf::Struct ToItem(const Key& key, const YamlNode& node) {
  google::protobuf::Struct item;
  const std::vector<Key> parts = key.ItemKeys();
  if (parts.empty()) return item;
  for (const YamlNode& entry : node.children) {
    if (item.fields().contains(entry.key)) {
      throw KeyError(key.name(), "{}.{} is given twice in one item.", key.name(), entry.key);
    }
    const auto part = std::ranges::find(parts, key.name() + "." + entry.key, &Key::name);
    (*item.mutable_fields())[entry.key] = part == parts.end() ? Value() : ToValue(*part, entry);
  }
  return item;
}

Value ToValue(const Key& key, const YamlNode& node) {
  Value value;
  switch (node.kind) {
    case Kind::kNull: value.set_null_value({}); break;
    case Kind::kScalar: value = ParseScalar(key, node.text); break;
    case Kind::kMap: *value.mutable_struct_value() = ToItem(key, node); break;
    case Kind::kList:
      value.mutable_list_value();
      for (const YamlNode& item : node.children) *value.mutable_list_value()->add_values() = ToValue(key, item);
      break;
  }
  return value;
}

v1::Interval ToRange(const Key& key, const YamlNode& node) {
  v1::Interval range;
  std::set<std::string> given;
  for (const YamlNode& entry : node.children) {
    // Read as any number or switch would be. SearchOf checks the ends against the key.
    const bool is_end = entry.key == "min" || entry.key == "max";
    const Value value = ToValue(Key::Find(is_end ? "train.lr" : "data.flip"), entry);
    if (!given.insert(entry.key).second ||
        !(is_end ? value.has_number_value() : entry.key == "log" && value.has_bool_value())) {
      throw KeyError(key.name(), "sweep.{} has \"{}: {}\", but a range reads {{min: 0.001, max: 0.1, log: true}}.",
                     key.name(), entry.key, ValueText(value));
    }
    if (entry.key == "min") range.set_min(value.number_value());
    if (entry.key == "max") range.set_max(value.number_value());
    if (entry.key == "log") range.set_log(value.bool_value());
  }
  if (!given.contains("min") || !given.contains("max")) {
    throw KeyError(key.name(), "sweep.{} is a range, which needs both min and max.", key.name());
  }
  return range;
}

// Puts the entries of a file, and then of --set, into a spec, and remembers where each came from.
class EntryReader {
 public:
  EntryReader(SpecFile& file, std::string file_name) : file_(file), file_name_(std::move(file_name)) {}

  void ReadDocument(const YamlNode& root) {
    if (root.kind != Kind::kMap) {
      throw InputError("{}: this is not an experiment file, which has at least the keys model and data.", file_name_);
    }
    for (const YamlNode& entry : root.children) Read(entry.key, entry);
  }

  void ReadOverride(const std::string& text) {
    overriding_ = true;
    lines_.clear();
    const size_t equals = text.find('=');
    if (equals == std::string::npos) throw InputError("--set {}: write KEY=VALUE, as in quant.sparsity=0.5.", text);
    if (ValidUtf8(text) != text) {
      throw InputError("--set {}: this is not UTF-8. Check the terminal's encoding, or rename the file or folder.",
                       Printable(text));
    }
    const std::string name(Trim(std::string_view(text).substr(0, equals)));
    const std::string value = text.substr(equals + 1);
    // A name or a path may hold what YAML would take for syntax.
    const auto key = std::ranges::find(Key::All(), name, &Key::name);
    const bool is_text =
        key != Key::All().end() && key->field().type() == Key::Field::TYPE_STRING && !key->field().is_repeated();
    if (value.empty() || (is_text && value != "null")) {
      Read(name, {.kind = Kind::kScalar, .text = value});
    } else {
      Read(name, ParseYaml(value, "--set " + name));
    }
  }

 private:
  std::string Place(const YamlNode& node) const {
    return overriding_ ? "--set" : fmt::format("{}:{}", file_name_, node.line);
  }

  void Read(const std::string& name, const YamlNode& node) {
    // An editor's pointer to a JSON schema.
    if (name == "$schema") return;
    if (const auto [first, is_new] = lines_.emplace(name, node.line); !is_new) {
      throw InputError("{}: {} is given twice, first on line {}. Keep one.", Place(node), name, first->second);
    }
    const bool swept = name.starts_with(kSweepPrefix);
    const std::string key_name = swept ? name.substr(kSweepPrefix.size()) : name;
    try {
      if (name == "search" && node.kind == Kind::kScalar && node.text.find(':') == std::string::npos) {
        ReadValue(Key::Find("search.method"), node);
      } else if (name == kSweep || Key::IsSection(key_name)) {
        ReadSection(name, node);
      } else if (swept) {
        ReadAxis(Key::Find(key_name), node);
      } else {
        ReadValue(Key::Find(key_name), node);
      }
    } catch (const KeyError& error) {
      throw InputError("{}: {}", Place(node), error.what());
    }
  }

  void ReadSection(const std::string& name, const YamlNode& node) {
    if (node.kind == Kind::kScalar || node.kind == Kind::kList) {
      if (node.text.find(':') != std::string::npos) {
        throw KeyError(name, "{} is {}. Put a space after the colon.", name, Printable(node.text));
      }
      const auto first = std::ranges::find(Key::All(), name, &Key::section);
      const std::string example =
          first == Key::All().end() ? "quant.sparsity: [0.2, 0.4]" : first->field().name() + ": ...";
      throw KeyError(name, "{} is {}, but must be a section, with indented keys such as \"{}\".", name,
                     node.kind == Kind::kList ? "a list" : ValidUtf8(node.text), example);
    }
    if (name == "pretrain" && node.kind == Kind::kNull && !overriding_) {
      throw KeyError(
          name,
          "pretrain is empty. Give it a key such as epochs, write \"pretrain: {{}}\" for the defaults, or remove it.");
    }
    file_.places[name] = Place(node);
    if (const Key::Field* field = v1::Spec::descriptor()->FindFieldByName(name)) {
      if (overriding_ && node.kind == Kind::kNull) v1::Spec::GetReflection()->ClearField(&file_.spec, field);
      if (name == "pretrain" && node.kind == Kind::kMap) file_.spec.mutable_pretrain();
    }
    for (const YamlNode& entry : node.children) Read(name + "." + entry.key, entry);
  }

  void ReadValue(const Key& key, const YamlNode& node) {
    CheckNumbers(key, node);
    const Value value = CheckedValue(key, node);
    for (const Key& other : Key::All()) {
      if (overriding_ || !key.Excludes(other) || value.has_null_value() || other.Get(file_.spec).has_null_value()) {
        continue;
      }
      throw KeyError(key.name(), "{} is {}, but {} is given too, on line {}. Keep one of them.", key.name(),
                     ValueText(value), other.name(), lines_[other.name()]);
    }
    if (overriding_) RemoveAxes(key, node);
    key.Set(file_.spec, value);
    const bool is_swept = std::ranges::count(file_.spec.sweep(), key.name(), &v1::SweepAxis::key) > 0;
    if (!is_swept) file_.places[key.name()] = Place(node);
  }

  void ReadAxis(const Key& key, const YamlNode& node) {
    if (overriding_) RemoveAxes(key, node);
    if (overriding_ && node.kind == Kind::kNull) return;
    if (node.kind != Kind::kList && node.kind != Kind::kMap) {
      throw KeyError(key.name(), "sweep.{} is {}, but must be a list of values, in [ ].", key.name(),
                     ValueText(ToValue(key, node)));
    }
    file_.places[key.name()] = Place(node);
    v1::SweepAxis& axis = *file_.spec.add_sweep();
    axis.set_key(key.name());
    if (node.kind == Kind::kMap) {
      *axis.mutable_range() = ToRange(key, node);
      return;
    }
    CheckNumbers(key, node);
    for (const YamlNode& item : node.children) {
      try {
        *axis.add_values() = CheckedValue(key, item);
      } catch (const KeyError& error) {
        throw InputError("{}: {}", Place(item.kind == Kind::kNull ? node : item), error.what());
      }
    }
  }

  void CheckNumbers(const Key& key, const YamlNode& node) {
    if (const std::optional<std::string> warning = CheckSeparators(key, node)) {
      file_.warnings.push_back(fmt::format("{}: {}", Place(node), *warning));
    }
  }

  // Unsetting a key leaves its alternative alone.
  void RemoveAxes(const Key& key, const YamlNode& replacement) {
    auto& axes = *file_.spec.mutable_sweep();
    const auto replaced = [&](const v1::SweepAxis& axis) {
      return axis.key() == key.name() || (replacement.kind != Kind::kNull && key.Excludes(Key::Find(axis.key())));
    };
    axes.erase(std::ranges::remove_if(axes, replaced).begin(), axes.end());
  }

  Value CheckedValue(const Key& key, const YamlNode& node) const {
    Value value = ToValue(key, node);
    CheckValue(key, value);
    if (key.field().name() == "arch" && value.has_string_value()) ArchitectureOf(key.name(), value.string_value());
    if (!IsPath(key) || !value.has_string_value()) return value;
    const std::string path = value.string_value();
    CheckForEscapes(key, path);
    const char* home = secure_getenv("HOME");
    if (path.starts_with("~/") && home != nullptr) value.set_string_value(home + path.substr(1));
    // The shell completes a path from the working folder, not from the file's.
    if (std::error_code error; overriding_ && fs::exists(path, error)) {
      value.set_string_value(fs::absolute(path).string());
    }
    CheckPathIsUtf8(value.string_value(), key.name());
    return value;
  }

  SpecFile& file_;
  std::string file_name_;
  bool overriding_ = false;
  std::map<std::string, int> lines_;
};

void WarnOfRepeats(SpecFile& file) {
  for (const v1::SweepAxis& axis : file.spec.sweep()) {
    std::set<std::string> seen;
    const auto repeat =
        std::ranges::find_if(axis.values(), [&](const Value& value) { return !seen.insert(ValueText(value)).second; });
    if (repeat == axis.values().end()) continue;
    file.warnings.push_back(fmt::format(
        "{}: the sweep over {} lists {} more than once, which adds no trial. To repeat trials, set search.seeds.",
        file.PlaceOf(axis.key()), axis.key(), ValueText(*repeat)));
  }
}

void WarnOfIdleKeys(SpecFile& file) {
  const auto in_some_trial = [&](const auto& test) {
    return std::ranges::any_of(file.trials, [&](const PlannedTrial& trial) { return test(trial.spec); });
  };
  for (const auto& [name, needs] : {std::pair("train.gamma", "train.schedule: step"),
                                    {"train.milestones", "train.schedule: step"},
                                    {"train.adam_epsilon", "train.optimizer: adam"},
                                    {"quant.float_bits", "a quant.method that quantizes"},
                                    {"data.validation_from", "a share in data.validation"},
                                    {"model.init_key", "a torch.save or safetensors file in model.init"},
                                    {"distill.teacher_key", "a torch.save or safetensors file in distill.teacher"}}) {
    const Key& key = Key::Find(name);
    const bool given = (file.places.contains(name) && !key.Get(file.spec).has_null_value()) ||
                       std::ranges::count(file.spec.sweep(), key.name(), &v1::SweepAxis::key) > 0;
    if (given && !in_some_trial([&](const v1::Spec& trial) { return !key.Get(trial).has_null_value(); })) {
      file.warnings.push_back(fmt::format("{}: {} has no effect without {}.", file.PlaceOf(name), name, needs));
    }
  }
  const v1::SearchSpec search = SearchOf(file.spec);
  const bool asha = search.method() == v1::SEARCHER_ASHA;
  for (const auto& [name, has_effect] : {std::pair("search.trials", search.has_trials()),
                                         {"search.rungs", asha},
                                         {"search.reduction", asha},
                                         {"search.sparsity_band", asha},
                                         {"search.max_loss", search.method() == v1::SEARCHER_BUDGET}}) {
    if (has_effect || Key::Find(name).Get(file.spec).has_null_value()) continue;
    file.warnings.push_back(fmt::format("{}: {} has no effect with this search.method.", file.PlaceOf(name), name));
  }
  const auto ends_early = [](const v1::Spec& trial) {
    const v1::TrainSpec& train = trial.train();
    return train.has_epochs() && !train.milestones().empty() && std::ranges::min(train.milestones()) >= train.epochs();
  };
  if (in_some_trial(ends_early)) {
    file.warnings.push_back(fmt::format("{}: a trial ends before its first milestone, so its rate never falls.",
                                        file.PlaceOf("train.milestones")));
  }
}

}  // namespace

const std::string& SpecFile::PlaceOf(const std::string& key) const {
  if (places.contains(key)) return places.at(key);
  const std::string section = key.substr(0, key.find('.'));
  return places.at(places.contains(section) ? section : "");
}

google::protobuf::Struct ReadSettings(std::span<const std::string> overrides) {
  SpecFile file;
  EntryReader reader(file, "");
  for (const std::string& text : overrides) reader.ReadOverride(text);
  if (!file.spec.sweep().empty()) throw InputError("--set: one trial has no sweep. Give each key one value.");
  google::protobuf::Struct settings;
  for (const Key& key : Key::All()) {
    if (file.places.contains(key.name())) (*settings.mutable_fields())[key.name()] = key.Get(file.spec);
  }
  return settings;
}

SpecFile LoadSpecFile(const fs::path& path, std::span<const std::string> overrides) {
  const std::string name = path.string();
  SpecFile file;
  file.places[""] = name;
  EntryReader reader(file, name);
  reader.ReadDocument(ParseYaml(DecodeTextFile(ReadFile(path, kMaxFileBytes), name), name));
  for (const std::string& text : overrides) reader.ReadOverride(text);

  // A file from a pipe has no folder.
  const fs::path folder =
      fs::is_regular_file(path) ? fs::canonical(fs::absolute(path).parent_path()) : fs::current_path();
  if (ValidUtf8(folder.string()) != folder.string()) {
    throw InputError("The name of the folder {} is not UTF-8.", folder.string());
  }
  file.spec.mutable_data()->set_base_dir(folder.string());
  if (!file.spec.has_name()) file.spec.set_name(ValidUtf8(path.stem().string()));
  try {
    AdoptModelSettings(file.spec, folder);
    file.trials = PlanTrials(file.spec);
    CheckStartFiles(file, folder);
    WarnOfRepeats(file);
    WarnOfIdleKeys(file);
  } catch (const KeyError& error) {
    throw InputError("{}: {}", file.PlaceOf(error.key()), error.what());
  }
  return file;
}

}  // namespace ttq
