#include "formats/checkpoint.h"

#include <array>

#include "base/bytes.h"
#include "base/sealed_file.h"
#include "graph/layer_rules.h"

namespace ttq {
namespace {

constexpr SealedFormat kFormat = {.magic = "\x89TTC\r\n\x1A\n", .noun = "a checkpoint"};

// A file has one list of tensors, whose names say what each is for. docs/reference/formats.md lists them.
constexpr const char* kScalesSuffix = ".scales";
constexpr const char* kFloatStartPrefix = "teacher/";
constexpr std::array kMomentPrefixes = {"momentum/", "second_moment/"};

std::map<std::string, const FloatTensor*> ByStoredName(const TrainingState& state) {
  std::map<std::string, const FloatTensor*> stored;
  const auto add = [&](const char* prefix, const StateDict& tensors, const char* suffix) {
    for (const auto& [name, tensor] : tensors) stored[prefix + name + suffix] = &tensor;
  };
  add("", state.student.tensors, "");
  for (const auto& [name, layer] : state.student.layers) {
    if (layer.scales) stored[name + kScalesSuffix] = &*layer.scales;
  }
  if (state.float_start) add(kFloatStartPrefix, state.float_start->tensors, "");
  for (size_t i = 0; i < state.moments.size(); ++i) {
    add(kMomentPrefixes.at(i), state.moments[i].tensors, "");
    add(kMomentPrefixes.at(i), state.moments[i].scales, kScalesSuffix);
  }
  return stored;
}

TrainingState FromStoredNames(StateDict stored, const v1::ModelInfo& info, const std::string& file) {
  const std::vector<TensorSpec> specs = ListTensors(info.graph());
  const auto take = [&](const char* prefix, const char* suffix) {
    StateDict tensors;
    for (const TensorSpec& spec : specs) {
      if (const auto entry = stored.extract(prefix + spec.name + suffix)) {
        tensors[spec.name] = std::move(entry.mapped());
      }
    }
    return tensors;
  };
  TrainingState state{.student = {.graph = info.graph(), .tensors = take("", "")}};
  StateDict scales = take("", kScalesSuffix);
  const std::vector<QuantizedWeight> quantized = QuantizedWeights(info.graph(), info.spec().quant());
  if (state.student.tensors.size() != specs.size()) throw InputError("{} lacks tensors of its network.", file);
  for (const auto& [tensor, spec] : quantized) {
    const std::string& name = specs[tensor].name;
    if (!scales.contains(name)) throw InputError("{} lacks the scales of {}.", file, name);
    state.student.layers[name] = {.spec = spec, .scales = std::move(scales.at(name))};
  }
  if (StateDict tensors = take(kFloatStartPrefix, ""); tensors.size() == specs.size()) {
    state.float_start = Weights{.graph = info.graph(), .tensors = std::move(tensors)};
  }
  for (const char* prefix : kMomentPrefixes) {
    Moment moment{.tensors = take(prefix, ""), .scales = take(prefix, kScalesSuffix)};
    if (moment.tensors.empty() && moment.scales.empty()) break;
    state.moments.push_back(std::move(moment));
  }
  return state;
}

}  // namespace

void WriteCheckpoint(const Checkpoint& checkpoint, const fs::path& path) {
  v1::CheckpointHeader header;
  *header.mutable_info() = checkpoint.info;
  header.set_train_fingerprint(checkpoint.data.train_fingerprint);
  header.set_test_fingerprint(checkpoint.data.test_fingerprint);
  header.set_data_digest(checkpoint.data.digest);
  header.mutable_unreadable()->Add(checkpoint.unreadable.begin(), checkpoint.unreadable.end());
  header.set_unevaluated_row(checkpoint.unevaluated_row);
  std::vector<std::string_view> payload;
  for (const auto& [name, tensor] : ByStoredName(checkpoint.state)) {
    v1::CheckpointTensor& entry = *header.add_tensors();
    entry.set_name(name);
    entry.mutable_shape()->Add(tensor->shape.begin(), tensor->shape.end());
    payload.push_back(AsBytes(tensor->values));
  }
  WriteSealedFile(path, kFormat, header.SerializeAsString(), payload);
}

Checkpoint ParseCheckpoint(std::string_view bytes, const std::string& name) {
  const Unsealed content = Unseal(bytes, kFormat, name);
  v1::CheckpointHeader header;
  if (!header.ParseFromString(content.header)) throw InputError("{} has a damaged header.", name);
  ByteReader payload(content.payload, name);
  StateDict stored;
  for (const v1::CheckpointTensor& entry : header.tensors()) {
    stored[entry.name()] = {.shape = {entry.shape().begin(), entry.shape().end()},
                            .values = payload.Numbers<float>(CountElements(AsSpan(entry.shape())))};
  }
  return {.info = header.info(),
          .data = {.train_fingerprint = header.train_fingerprint(),
                   .test_fingerprint = header.test_fingerprint(),
                   .digest = header.data_digest()},
          .unreadable = {header.unreadable().begin(), header.unreadable().end()},
          .unevaluated_row = header.unevaluated_row(),
          .state = FromStoredNames(std::move(stored), header.info(), name)};
}

}  // namespace ttq
