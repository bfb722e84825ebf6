#include "worker/trainer/start/inputs.h"

#include <fmt/format.h>

#include <algorithm>
#include <ranges>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "data/cache_size.h"
#include "data/digest.h"
#include "data/image_cache.h"
#include "data/prepare.h"
#include "formats/onnx/import.h"
#include "formats/pretrained.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "worker/trainer/learn/schedule.h"
#include "worker/trainer/learn/teacher.h"
#include "worker/trainer/start/start.h"

namespace ttq {
namespace {

constexpr int64_t kLargestOwnSize = 224;

Pretrained ReadWeights(const v1::Job& job) {
  const v1::ModelSpec& model = job.spec().model();
  const std::string bytes = ReadFile(job.weights_path());
  if (!model.has_init()) return ImportOnnx(bytes, model.onnx(), job.spec().data().image_size());
  Pretrained start = ParseWeightsFile(bytes, model.init(), {.arch = model.arch(), .key = model.init_key()});
  if (model.has_init_key()) log::Info("Starting from the set {} of {}", model.init_key(), model.init());
  for (const std::string& warning : start.warnings) log::Warning("{}", warning);
  return start;
}

// A trial must not be judged on examples that its start was trained on.
void SettleSplits(v1::DataSpec& data, const v1::DataSpec& before) {
  if (!data.has_split_seed()) data.set_split_seed(before.split_seed());
  if (!data.has_test_share()) data.set_test_share(before.has_test_share() ? before.test_share() : kUsualTestShare);
  const bool same_draws = data.split_seed() == before.split_seed();
  if (before.has_test_share() && (!same_draws || data.test_share() > before.test_share())) {
    log::Warning(
        "The start had another data.split_seed or data.test_share, so it may have seen the examples that these take");
  }
  if (data.has_validation_share() && !data.has_validation_from()) {
    const bool left_out = same_draws && before.validation_from() == v1::ORIGIN_TRAIN &&
                          before.validation_share() >= data.validation_share();
    data.set_validation_from(left_out ? v1::ORIGIN_TRAIN : v1::ORIGIN_TEST);
  }
}

// Fills in what the trial leaves to its start.
v1::Spec SettledSpec(v1::Spec spec, const v1::Spec& inherited) {
  v1::ModelSpec& model = *spec.mutable_model();
  if (model.network_case() == v1::ModelSpec::NETWORK_NOT_SET) {
    if (inherited.model().has_arch()) model.set_arch(inherited.model().arch());
    if (inherited.model().has_onnx()) model.set_onnx(inherited.model().onnx());
  }
  SettleSplits(*spec.mutable_data(), inherited.data());
  // A model is shipped, and its users need not learn the folders of the machine that made it.
  spec.mutable_data()->clear_base_dir();
  return spec;
}

ImageSize ChooseInput(const v1::Spec& spec, const Pretrained& source, const DataSet& data) {
  const std::string& arch = spec.model().arch();

  const v1::Shape own = source.Input(arch);
  const ImageSize common = CommonSize(data).value_or(ImageSize{.channels = 3});
  ImageSize input{
      .channels = own.channels() > 0 ? own.channels() : common.channels, .height = own.height(), .width = own.width()};
  if (input.channels != 1 && input.channels != 3) {
    throw InputError("{} takes {} channels, but images have 1 or 3.", source.name, input.channels);
  }
  if (input.channels != common.channels) {
    log::Info("The network takes {} images, so they are converted", input.channels == 1 ? "grey" : "colour");
  }
  if (spec.data().has_image_size()) {
    input.height = input.width = spec.data().image_size();
  } else if (input.height == 0 && common.height > 0 && std::max(common.height, common.width) <= kLargestOwnSize) {
    input.height = common.height;
    input.width = common.width;
  } else if (input.height == 0) {
    input.height = input.width = UsualImageSize(arch);
  }
  return input;
}

// The tensors of the last layer, and of a batch norm after it. Each has a row for each class.
StateDict LastLayerOf(const v1::Graph& graph, const StateDict& tensors) {
  StateDict layer;
  for (const TensorSpec& spec : ListTensors(graph)) {
    if (spec.node >= LastLayer(graph)) layer[spec.name] = tensors.at(spec.name);
  }
  return layer;
}

// The same, with the weights that the layer runs with.
StateDict QuantizedLastLayer(Checkpoint checkpoint) {
  v1::QuantSpec none;
  none.set_method(v1::METHOD_NONE);
  AdaptQuantizedLayers(checkpoint.info.graph(), checkpoint.info.spec().quant(), none, checkpoint.tensors);
  return LastLayerOf(checkpoint.info.graph(), checkpoint.tensors);
}

// Gives a fresh last layer the rows that the old one has for the same classes.
void KeepRows(const StateDict& old_layer, const NameMatch& rows, StateDict& tensors) {
  for (const auto& [name, old] : old_layer) {
    const auto fresh = tensors.find(name);
    if (fresh == tensors.end()) continue;
    std::vector<float>& values = fresh->second.values;
    const int64_t width = std::ssize(old.values) / old.shape[0];
    if (std::ssize(values) != width * std::ssize(rows.places)) continue;
    for (int64_t row = 0; row < std::ssize(rows.places); ++row) {
      const int64_t old_row = rows.places[row];
      if (old_row == NameMatch::kNowhere || old_row >= old.shape[0]) continue;
      std::copy_n(&old.values[old_row * width], width, &values[row * width]);
    }
  }
}

// Sets the graph and its tensors. `rows` is Labelling's start_rows. Returns whether they are trained for these classes.
bool Fit(Pretrained source, const NameMatch& rows, Inputs& inputs) {
  v1::ModelInfo& info = inputs.start.info;
  StateDict old_layer;
  if (!rows.places.empty()) {
    const v1::Graph& graph = source.info.graph();
    old_layer = LastLayerOf(graph, source.tensors);
    source.tensors.erase(graph.nodes(LastLayer(graph)).name() + ".weight");
  }
  FittedNetwork network = FitNetwork(source, info.spec().model().arch(), info.graph().input(), info.classes_size(),
                                     info.spec().train().seed());
  if (network.has_new_last_layer) {
    const std::string& last = network.graph.nodes(LastLayer(network.graph)).name();
    if (old_layer.empty()) {
      log::Warning("The last layer, {}, starts fresh: {} has none for {} classes", last, source.name,
                   info.classes_size());
    }
    KeepRows(old_layer, rows, source.tensors);
    source.quantized.erase(last + ".weight");
  }
  *info.mutable_graph() = std::move(network.graph);
  for (const TensorSpec& spec : ListTensors(info.graph())) {
    inputs.start.tensors.insert(source.tensors.extract(spec.name));
  }
  inputs.quantized = std::move(source.quantized);
  inputs.quantized_by = source.info.spec().quant();
  return !network.has_new_last_layer;
}

// Takes a finished trial's weights, scales and teacher, but not its optimizer's moments.
void Inherit(Checkpoint parent, Pretrained source, const NameMatch& rows, Inputs& inputs) {
  Checkpoint& start = inputs.start;
  const v1::Graph& graph = parent.info.graph();
  inputs.is_plain = parent.info.spec().quant().method() == v1::METHOD_NONE;
  if (!inputs.is_plain) {
    const StateDict last_layer = rows.places.empty() ? StateDict() : QuantizedLastLayer(parent);
    source.quantized =
        AdaptQuantizedLayers(graph, parent.info.spec().quant(), start.info.spec().quant(), parent.tensors);
    // The last layer loses its scales, so the rows that it keeps must not be latent weights.
    for (const auto& [name, tensor] : last_layer) parent.tensors[name] = tensor;
  }
  for (const TensorSpec& spec : ListTensors(graph)) source.tensors.insert(parent.tensors.extract(spec.name));
  const bool same_input = graph.input().SerializeAsString() == start.info.graph().input().SerializeAsString();
  const bool same_task = Fit(std::move(source), rows, inputs);
  std::erase_if(parent.tensors, [&](const auto& entry) {
    if (Teacher::IsTeachers(entry.first)) return !same_task;
    return entry.first.find('/') != std::string::npos ||
           (!same_task && entry.first == graph.nodes(LastLayer(graph)).name() + ".weight.scales");
  });
  start.tensors.merge(parent.tensors);
  if (!same_task) return;

  const bool same_test =
      same_input && parent.test_fingerprint == start.test_fingerprint &&
      (parent.data_digest.empty() || parent.data_digest == start.data_digest) &&
      parent.info.preprocessing().SerializeAsString() == start.info.preprocessing().SerializeAsString();
  inputs.starts_in_float = inputs.is_plain;
  if (!inputs.starts_in_float) {
    if (same_test && parent.info.has_float_error()) start.info.set_float_error(parent.info.float_error());
    if (same_test && parent.info.has_float_validation_error()) {
      start.info.set_float_validation_error(parent.info.float_validation_error());
    }
  } else if (same_test && parent.info.has_error()) {
    start.info.set_float_error(parent.info.error());
    if (parent.info.has_validation_error()) start.info.set_float_validation_error(parent.info.validation_error());
  }
}

// All but the digest, the graph's nodes and the tensors.
Inputs Prepare(const v1::Job& job, SourceData files, const Labelling& labelling, const Pretrained& source) {
  const v1::Spec spec = SettledSpec(job.spec(), source.info.spec());
  Inputs inputs{.data = PrepareData(std::move(files), spec.data(), labelling)};
  const DataSet& data = inputs.data;
  if (job.rank() == 0) {
    for (const std::string& warning : data.warnings) log::Warning("{}", warning);
  }
  if (source.info.has_unsplit_fingerprint() && !data.unsplit_fingerprint &&
      source.info.spec().data().path() == spec.data().path()) {
    log::Warning("The start was trained on {} as a folder without a test set, so it may have seen the test images",
                 spec.data().path());
  }
  const ImageSize input = ChooseInput(spec, source, data);
  v1::Preprocessing inherited = source.info.preprocessing();
  if (source.info.graph().input().height() != input.height) inherited.clear_resize();
  inputs.transform = ChooseTransform(data, spec.data(), input, inherited);
  if (job.has_weights_path() && spec.data().mean().empty() && inherited.mean().empty()) {
    log::Warning(
        "data.mean and data.std are not given, so they are measured. If {} was trained with others, that costs "
        "accuracy.",
        source.name);
  }
  inputs.start = {.train_fingerprint = data.train.Fingerprint(),
                  .test_fingerprint = data.validation.Fingerprint(data.test.Fingerprint())};
  v1::ModelInfo& info = inputs.start.info;
  *info.mutable_spec() = spec;
  if (data.unsplit_fingerprint) info.set_unsplit_fingerprint(*data.unsplit_fingerprint);
  *info.mutable_graph()->mutable_input() = MakeShape(input.channels, input.height, input.width);
  *info.mutable_preprocessing() = ChoosePreprocessing(data, spec.data(), inputs.transform, inherited);
  for (const std::string& name : data.classes) info.add_classes(name);
  for (const std::string& name : labelling.source_classes) info.add_source_classes(name);
  const std::string validation =
      data.validation.size() > 0 ? fmt::format(", {} validation", data.validation.size()) : "";
  log::Info("{} training{} and {} test images of {} classes from {}, at {}x{}; mean {:.4f}, std {:.4f}",
            data.train.size(), validation, data.test.size(), data.classes.size(), job.data_path(), input.width,
            input.height, fmt::join(info.preprocessing().mean(), " "), fmt::join(info.preprocessing().std(), " "));
  return inputs;
}

// For a trial that the first release began. Empty if today's rules find other sets or classes in its folders, so that
// it is read by the old rules each time that it resumes.
std::string DigestIfReadAlike(const v1::Job& job, const SourceData& files) {
  try {
    const std::string digest = DataDigest(job.data_path(), job.validation_path(), job.spec().data());
    return digest == DataDigest(files) ? digest : "";
  } catch (const InputError&) {
    return "";
  }
}

Inputs Resume(const v1::Job& job) {
  Checkpoint stored = ParseCheckpoint(ReadFile(job.resume_checkpoint_path()), "The trial's checkpoint");
  const auto require = [&](bool is_same) {
    if (is_same) return;
    throw InputError(
        "The data in {}{} is not what the trial trained on up to step {}: images or labels have changed. Put it back "
        "and resume, or start over: submit again, or give ttq run another --out.",
        job.data_path(), job.validation_path().empty() ? "" : " or " + job.validation_path(), stored.info.step());
  };
  const bool of_first_release = stored.data_digest.empty();
  SourceData files = ReadSourceData(job.data_path(), job.validation_path(), job.spec().data(), of_first_release);
  if (of_first_release) {
    stored.data_digest = DigestIfReadAlike(job, files);
    if (stored.data_digest.empty()) {
      log::Warning(
          "An earlier release of ttq began this trial, and may have taken sets for classes. It goes on with the "
          "classes {}. A new trial would read {} differently.",
          SomeNames(files.main.classes), job.data_path());
    }
  } else {
    require(DataDigest(files) == stored.data_digest);
  }
  const Labelling labelling = ResumeLabelling(files.main, stored.info);
  Inputs inputs = Prepare(job, std::move(files), labelling, {.info = stored.info});
  Checkpoint& start = inputs.start;
  require(stored.train_fingerprint == start.train_fingerprint && stored.test_fingerprint == start.test_fingerprint);
  *stored.info.mutable_classes() = start.info.classes();
  *stored.info.mutable_source_classes() = start.info.source_classes();
  start = std::move(stored);
  return inputs;
}

Inputs Begin(const v1::Job& job) {
  Checkpoint stored;
  Pretrained source;
  if (job.has_weights_path()) {
    source = ReadWeights(job);
  } else if (job.has_parent_checkpoint_path()) {
    stored = ParseCheckpoint(ReadFile(job.parent_checkpoint_path()), "The checkpoint of " + job.spec().model().init());
    source = {.name = "The trial " + job.spec().model().init(), .info = stored.info};
  }
  SourceData files = ReadSourceData(job.data_path(), job.validation_path(), job.spec().data());
  const std::string digest = DataDigest(files);
  const Labelling labelling = ChooseLabelling(files.main, job.spec().data(), source.info, source.name);
  Inputs inputs = Prepare(job, std::move(files), labelling, source);
  Checkpoint& start = inputs.start;
  start.data_digest = digest;
  if (job.has_parent_checkpoint_path()) {
    Inherit(std::move(stored), std::move(source), labelling.start_rows, inputs);
  } else if (job.has_weights_path()) {
    const bool is_float = source.quantized.empty();
    inputs.starts_in_float = Fit(std::move(source), labelling.start_rows, inputs) && is_float;
    inputs.is_plain = true;
  } else {
    *start.info.mutable_graph() =
        BuildArchitecture(job.spec().model().arch(), start.info.graph().input(), start.info.classes_size());
    start.tensors = FreshWeights(start.info.graph(), job.spec().train().seed());
  }
  return inputs;
}

// Gives a cache to the sets of image files that the rest of the trial reads more than once.
void AddCache(const v1::Job& job, Inputs& inputs) {
  DataSet& data = inputs.data;
  const int64_t bytes = CacheBytes(job.spec().resources(), UsableMemory(), job.slots());
  if (!data.traits.is_encoded || bytes == 0) return;
  const auto cache = std::make_shared<ImageCache>(bytes);
  const Schedule schedule(job.spec().train(), data.train.size());
  const int64_t done = inputs.start.info.step();
  const bool repeats = schedule.Epoch(schedule.total_steps() - done - 1) >= 1;
  if (repeats) data.train.cache = cache;
  const auto early_steps = std::views::iota(done + 1, std::max(done + 1, schedule.total_steps()));
  if (repeats || std::ranges::any_of(early_steps, [&](int64_t step) { return schedule.Evaluates(step); })) {
    data.test.cache = data.validation.cache = cache;
    log::Info("Keeping up to {} MB of decoded {}images", bytes >> 20, repeats ? "" : "evaluation ");
  }
}

}  // namespace

Inputs ReadInputs(const v1::Job& job) {
  Inputs inputs = job.has_resume_checkpoint_path() ? Resume(job) : Begin(job);
  AddCache(job, inputs);
  return inputs;
}

}  // namespace ttq
