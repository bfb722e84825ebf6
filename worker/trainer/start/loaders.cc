#include "worker/trainer/start/loaders.h"

#include "base/log.h"
#include "formats/onnx/import.h"
#include "formats/pretrained.h"
#include "graph/architectures.h"
#include "graph/layer_rules.h"

namespace ttq {
namespace {

// A new trial's data, and a start with the source's tensors in a graph for that data.
Loaded Begin(const v1::Job& job, Origin::Kind kind, Pretrained source) {
  TrialData data = PrepareNewData(job, source);
  v1::Graph graph = FitGraph(source, data.info.spec().model().arch(), data.input, data.info.classes_size());
  Start start{.origin = {.kind = kind,
                         .name = std::move(source.name),
                         .rows = data.start_rows,
                         .input = source.info.graph().input()},
              .student = {.graph = std::move(graph), .tensors = std::move(source.tensors)},
              .info = data.info};
  return {.data = std::move(data), .start = std::move(start)};
}

Loaded LoadFresh(const v1::Job& job) {
  Loaded loaded = Begin(job, Origin::Kind::kFresh, {});
  Weights& student = loaded.start.student;
  student.tensors = FreshWeights(student.graph, job.spec().train().seed());
  return loaded;
}

Pretrained ReadWeights(const v1::Job& job) {
  const v1::ModelSpec& model = job.spec().model();
  const std::string bytes = ReadFile(job.weights_path());
  Pretrained source = model.has_init()
                          ? ParseWeightsFile(bytes, model.init(), {.arch = model.arch(), .key = model.init_key()})
                          : ImportOnnx(bytes, model.onnx(), job.spec().data().image_size());
  if (model.has_init_key()) log::Info("Starting from the set {} of {}", model.init_key(), model.init());
  for (const std::string& warning : source.warnings) log::Warning("{}", warning);
  return source;
}

// Where the file's settings do not say how a layer was quantized, it has no method, and so cannot go on.
std::map<std::string, LayerState> QuantizedLayersOf(const Pretrained& file) {
  std::map<std::string, LayerState> layers;
  if (file.quantized.empty()) return layers;
  for (const std::string& name : file.quantized) layers.try_emplace(name);
  const std::vector<TensorSpec> specs = ListTensors(file.info.graph());
  for (const auto& [tensor, spec] : QuantizedWeights(file.info.graph(), file.info.spec().quant())) {
    if (layers.contains(specs[tensor].name)) layers[specs[tensor].name].spec = spec;
  }
  return layers;
}

Loaded LoadFile(const v1::Job& job) {
  Pretrained file = ReadWeights(job);
  std::map<std::string, LayerState> layers = QuantizedLayersOf(file);
  Loaded loaded = Begin(job, layers.empty() ? Origin::Kind::kFloat : Origin::Kind::kQuantizedFile, std::move(file));
  loaded.start.student.layers = std::move(layers);
  return loaded;
}

bool HasSameTest(const Checkpoint& parent, const TrialData& data) {
  return parent.info.graph().input().SerializeAsString() == data.input.SerializeAsString() &&
         parent.info.preprocessing().SerializeAsString() == data.info.preprocessing().SerializeAsString() &&
         parent.data.test_fingerprint == data.identity.test_fingerprint &&
         (parent.data.digest.empty() || parent.data.digest == data.identity.digest);
}

void InheritFloatErrors(const v1::ModelInfo& parent, Start& start) {
  v1::ModelInfo& info = start.info;
  if (start.origin.kind != Origin::Kind::kFloat) {
    if (parent.has_float_error()) info.set_float_error(parent.float_error());
    if (parent.has_float_validation_error()) info.set_float_validation_error(parent.float_validation_error());
  } else if (parent.has_error()) {
    info.set_float_error(parent.error());
    if (parent.has_validation_error()) info.set_float_validation_error(parent.validation_error());
  }
}

// Takes a finished trial's weights, scales and float start, but not its optimizer's moments.
Loaded LoadParent(const v1::Job& job) {
  const std::string& id = job.spec().model().init();
  Checkpoint parent = ParseCheckpoint(ReadFile(job.parent_checkpoint_path()), "The checkpoint of " + id);
  TrainingState& state = parent.state;
  const bool is_float = parent.info.spec().quant().method() == v1::METHOD_NONE;
  Loaded loaded = Begin(job, is_float ? Origin::Kind::kFloat : Origin::Kind::kQuantizedTrial,
                        {.name = "The trial " + id, .tensors = std::move(state.student.tensors), .info = parent.info});
  Start& start = loaded.start;
  start.student.layers = std::move(state.student.layers);
  if (state.float_start) {
    start.float_start = Weights{.graph = start.student.graph, .tensors = std::move(state.float_start->tensors)};
  }
  if (HasSameTest(parent, loaded.data)) InheritFloatErrors(parent.info, start);
  return loaded;
}

Loaded LoadResumed(const v1::Job& job) {
  Checkpoint stored = ParseCheckpoint(ReadFile(job.resume_checkpoint_path()), "The trial's checkpoint");
  TrialData data = PrepareDataAgain(job, stored);
  Start start{.origin = {.kind = Origin::Kind::kResumed},
              .student = std::move(stored.state.student),
              .float_start = std::move(stored.state.float_start),
              .info = std::move(stored.info),
              .moments = std::move(stored.state.moments),
              .unevaluated_row = std::move(stored.unevaluated_row)};
  start.info.clear_graph();
  *start.info.mutable_classes() = data.info.classes();
  *start.info.mutable_source_classes() = data.info.source_classes();
  return {.data = std::move(data), .start = std::move(start)};
}

}  // namespace

Loaded LoadTrial(const v1::Job& job) {
  switch (job.start_case()) {
    case v1::Job::kWeightsPath: return LoadFile(job);
    case v1::Job::kParentCheckpointPath: return LoadParent(job);
    case v1::Job::kResumeCheckpointPath: return LoadResumed(job);
    case v1::Job::START_NOT_SET: break;
  }
  return LoadFresh(job);
}

}  // namespace ttq
