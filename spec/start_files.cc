#include "spec/start_files.h"

#include <algorithm>
#include <fstream>
#include <set>
#include <tuple>

#include "base/ids.h"
#include "formats/onnx/external_data.h"
#include "formats/onnx/import.h"
#include "formats/pretrained.h"
#include "formats/teacher_file.h"
#include "formats/ttq/model_file.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "spec/defaults.h"
#include "spec/storage.h"
#include "spec/value.h"

namespace ttq {
namespace {

auto BlamingKey(const std::string& key, const auto& action) {
  try {
    return action();
  } catch (const KeyError&) {
    throw;
  } catch (const InputError& error) {
    throw KeyError(key, "{}: {}", key, error.what());
  }
}

bool StartsLikeModelFile(const fs::path& path) {
  std::string start(8, '\0');
  if (std::error_code missing; !fs::is_regular_file(path, missing)) return false;
  std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start));
  return IsModelFile(start);
}

// The graph that the trial would have, but for the classes, which the data decides.
v1::Graph FittedGraph(Pretrained start, const std::string& arch, const v1::Spec& trial) {
  v1::Shape input = start.Input(arch);
  int64_t size = trial.data().image_size();
  if (size == 0 && input.height() == 0 && !arch.empty()) size = UsualImageSize(arch);
  if (size > 0) input = MakeShape(input.channels() > 0 ? input.channels() : 3, size, size);
  const int64_t classes = start.info.has_graph() ? CountElements(InferShapes(start.info.graph()).back()) : 2;
  return FitNetwork(start, arch, input, classes, 0).graph;
}

// The trial's log has the same words.
void PassOnWarnings(SpecFile& file, const std::string& key, const std::vector<std::string>& warnings) {
  for (const std::string& warning : warnings) {
    std::string placed = fmt::format("{}: {}", file.PlaceOf(key), warning);
    if (std::ranges::count(file.warnings, placed) == 0) file.warnings.push_back(std::move(placed));
  }
}

// Workers get one file, so external data goes inside.
std::string ReadOnnx(SpecFile& file, const std::string& name) {
  const fs::path path = file.weight_files.at(name);
  std::string bytes = ReadFile(path);
  std::optional<std::string> whole = InlineExternalData(bytes, path.parent_path(), name);
  if (!whole) return bytes;
  if (!file.scratch) file.scratch = std::make_shared<TempFolder>();
  file.weight_files[name] = file.scratch->path() / RandomToken();
  WriteFile(file.weight_files[name], *whole);
  return *std::move(whole);
}

struct StartingTrial {
  const v1::Spec* spec;
  // Its own, or its baseline's.
  const v1::ModelSpec* model;
};

// The trials all start from this file.
void CheckStartFile(SpecFile& file, const std::string& key, const std::string& name,
                    std::span<const StartingTrial> trials) {
  const bool is_onnx = key == "model.onnx";
  const std::string bytes = is_onnx ? ReadOnnx(file, name) : ReadFile(file.weight_files.at(name));
  std::map<std::tuple<std::string, std::string, int>, v1::Graph> graphs;
  bool has_normalization = false;
  for (const auto& [trial, model] : trials) {
    const int size = trial->data().image_size();
    const auto [graph, is_new] = graphs.try_emplace({model->arch(), model->init_key(), size});
    if (is_new) {
      Pretrained start = is_onnx ? ImportOnnx(bytes, name, size)
                                 : ParseWeightsFile(bytes, name, {.arch = model->arch(), .key = model->init_key()});
      has_normalization = start.info.has_preprocessing();
      PassOnWarnings(file, key, start.warnings);
      graph->second = FittedGraph(std::move(start), model->arch(), *trial);
    }
    CheckRules(*trial, graph->second);
  }
  if (has_normalization && std::ranges::count(file.spec.sweep(), key, &v1::SweepAxis::key) > 0) {
    file.warnings.push_back(
        fmt::format("{}: {} is swept, so it gives no defaults. State its quant keys and data.split_seed.",
                    file.PlaceOf(key), name));
  }
  if (has_normalization ||
      std::ranges::none_of(trials, [](const StartingTrial& trial) { return trial.spec->data().mean().empty(); })) {
    return;
  }
  file.warnings.push_back(fmt::format(
      "{}: data.mean and data.std are not given, so they will be measured. If {} was trained with others, that costs "
      "accuracy. State the ones that it was trained with.",
      file.PlaceOf(key), name));
}

void CheckTeacherFiles(SpecFile& file, const fs::path& folder) {
  const std::string key = "distill.teacher";
  std::set<std::tuple<std::string, std::string, std::string, int>> checked;
  for (const PlannedTrial& trial : file.trials) {
    const v1::Spec& spec = trial.spec;
    const std::string& name = spec.distill().teacher();
    const std::tuple use(name, spec.distill().arch(), spec.distill().teacher_key(), spec.data().image_size());
    if (name.empty() || !checked.insert(use).second) continue;
    if (std::error_code error; !fs::is_regular_file(folder / name, error)) {
      throw KeyError(key, "{} is {}, but there is no file {}.{}", key, name, (folder / name).string(),
                     Id::Parse(name).value_or(Id()).IsTrial() ? " Download that trial's model with ttq get." : "");
    }
    file.weight_files.try_emplace(name, folder / name);
    BlamingKey(key, [&] {
      Pretrained teacher = ParseTeacher(IsOnnxName(name) ? ReadOnnx(file, name) : ReadFile(folder / name), spec);
      const std::string arch = ArchitectureOfTeacher(teacher, spec);
      PassOnWarnings(file, key, teacher.warnings);
      FittedGraph(std::move(teacher), arch, spec);
    });
  }
}

}  // namespace

void AdoptModelSettings(v1::Spec& spec, const fs::path& folder) {
  const std::string& init = spec.model().init();
  if (init.empty() || std::ranges::count(spec.sweep(), "model.init", &v1::SweepAxis::key) > 0 ||
      !StartsLikeModelFile(folder / init)) {
    return;
  }
  const v1::Spec made_by =
      BlamingKey("model.init", [&] { return ParseModelFile(ReadFile(folder / init), init).model.info.spec(); });
  for (const Key& key : Key::All()) {
    const bool is_about_training = key.name() == "quant.scale_lr_factor" || key.name() == "quant.scale_init";
    const bool shapes_weights =
        key.section() == "quant" && !is_about_training && made_by.quant().method() != v1::METHOD_NONE;
    if ((shapes_weights || key.name() == "data.split_seed") && !IsDecided(key, spec) &&
        !key.Get(made_by).has_null_value()) {
      CheckValue(key, key.Get(made_by));
      key.Set(spec, key.Get(made_by));
    }
  }
  InheritStorage(made_by, spec);
}

v1::Spec AsAdoptedToday(v1::Spec stored, const SpecFile& file) {
  for (const char* name : {"quant.float_bits", "quant.depthwise"}) {
    const Key& key = Key::Find(name);
    const Value adopted = key.Get(file.spec);
    if (!file.places.contains(name) && !adopted.has_null_value() && key.Get(stored).has_null_value()) {
      key.Set(stored, adopted);
    }
  }
  return stored;
}

void CheckStartFiles(SpecFile& file, const fs::path& folder) {
  std::map<std::pair<std::string, std::string>, std::vector<StartingTrial>> trials_by_start;
  for (const PlannedTrial& trial : file.trials) {
    // A baseline's trials have its network.
    const v1::ModelSpec& model = (trial.parent ? file.trials[*trial.parent] : trial).spec.model();
    if (model.has_init() || model.has_onnx()) {
      trials_by_start[{model.has_init() ? "model.init" : "model.onnx", StartOf(model)}].push_back(
          {.spec = &trial.spec, .model = &model});
    }
  }
  for (const auto& entry : trials_by_start) {
    const std::string& key = entry.first.first;
    const std::string& name = entry.first.second;
    const fs::path path = folder / name;
    if (std::error_code error; !fs::exists(path, error)) {
      if (key == "model.init" && Id::Parse(name).value_or(Id()).IsTrial()) continue;
      throw KeyError(key, "{} is {}, but there is no file {}{}.", key, name, path.string(),
                     key == "model.init" ? ", and it is no trial's id, such as e1-t1" : "");
    }
    if (!fs::is_regular_file(path)) throw KeyError(key, "{} is {}, which is not a regular file.", key, name);
    if (key == "model.init" &&
        std::ranges::any_of(entry.second, [](const StartingTrial& trial) { return trial.model->has_onnx(); })) {
      throw KeyError(key, "model.init is {}, but model.onnx brings its own weights. Keep one of them.", name);
    }
    file.weight_files[name] = path;
    BlamingKey(key, [&] { CheckStartFile(file, key, name, entry.second); });
  }
  CheckTeacherFiles(file, folder);
}

}  // namespace ttq
