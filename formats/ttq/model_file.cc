#include "formats/ttq/model_file.h"

#include <cmath>
#include <deque>

#include "base/bytes.h"
#include "base/error.h"
#include "base/sealed_file.h"
#include "formats/ttq/float_coder.h"
#include "formats/ttq/index_coder.h"
#include "graph/graph.h"

namespace ttq {
namespace {

constexpr SealedFormat kFormat = {.magic = "\x89TTQ\r\n\x1A\n", .noun = "a .ttq model"};
constexpr SizeLimit kNodeLimit = {.unit = "nodes", .for_any_file = 1 << 15};
// The fixed part holds AlexNet with nothing but zeros, and the rest any network with 99 % of them.
constexpr SizeLimit kWeightLimit = {.unit = "weights", .for_any_file = 1 << 26, .per_file_byte = 128};

// Tells a limit, past which a model may well be valid, from a fault.
class PastLimit : public InputError {
 public:
  using InputError::InputError;
};

void CheckLimit(const SizeLimit& limit, int64_t amount, int64_t file_bytes) {
  try {
    limit.Check(static_cast<double>(amount), file_bytes);
  } catch (const InputError& error) {
    throw PastLimit("{}", error.what());
  }
}

// A model is shipped, and its users need not learn the folders of the machine that made it.
void DropFolders(v1::Spec& spec) {
  const auto shorten = [](std::string* path) {
    while (path->size() > 1 && path->ends_with('/')) path->pop_back();
    path->erase(0, path->rfind('/') + 1);
  };
  if (spec.data().has_base_dir()) spec.mutable_data()->clear_base_dir();
  if (spec.data().has_path()) shorten(spec.mutable_data()->mutable_path());
  if (spec.data().has_validation()) shorten(spec.mutable_data()->mutable_validation());
  if (spec.data().has_validation_path()) shorten(spec.mutable_data()->mutable_validation_path());
  if (spec.model().has_init()) shorten(spec.mutable_model()->mutable_init());
  if (spec.model().has_onnx()) shorten(spec.mutable_model()->mutable_onnx());
  if (spec.distill().has_teacher()) shorten(spec.mutable_distill()->mutable_teacher());
}

ModelTensor ReadTensor(const TensorSpec& spec, const v1::TensorEncoding& encoding, ByteReader& payload) {
  if (!encoding.has_codebook()) return {.values = DecodeFloats(payload, spec, encoding)};
  const int64_t count = CountElements(spec.shape);
  ModelTensor tensor;
  const v1::CodebookEncoding& codebook = encoding.codebook();
  tensor.levels = codebook.frequencies_size();
  if (codebook.values_size() != tensor.levels && codebook.values_size() != tensor.levels * spec.shape[0]) {
    throw InputError("the codebook of {} has the wrong size", spec.name);
  }
  tensor.values.assign(codebook.values().begin(), codebook.values().end());
  tensor.indices = DecodeIndices(payload.Take(codebook.bytes()), count, AsSpan(codebook.frequencies()));
  return tensor;
}

ParsedModel ParseContent(const Unsealed& content, int64_t file_bytes) {
  v1::ModelHeader header;
  if (!header.ParseFromString(content.header)) throw InputError("its header cannot be parsed");
  CheckLimit(kNodeLimit, header.info().graph().nodes_size(), file_bytes);
  const std::vector<TensorSpec> specs = ListTensors(header.info().graph());
  if (std::ssize(specs) != header.tensors_size()) throw InputError("its tensors do not match its graph");
  // Any other number takes at least a byte of the file.
  int64_t weights = 0;
  for (int i = 0; i < header.tensors_size(); ++i) {
    if (header.tensors(i).has_codebook()) weights += CountElements(specs[i].shape);
  }
  CheckLimit(kWeightLimit, weights, file_bytes);
  const int64_t channels = header.info().graph().input().channels();
  if (header.info().preprocessing().mean_size() != channels || header.info().preprocessing().std_size() != channels) {
    throw InputError("its mean and std do not match its input");
  }
  ParsedModel parsed;
  parsed.model.info = std::move(*header.mutable_info());
  parsed.model.file_bytes = file_bytes;
  ByteReader payload(content.payload, "its data");
  for (int i = 0; i < header.tensors_size(); ++i) {
    const int64_t before = std::ssize(payload.rest());
    parsed.model.tensors.push_back(ReadTensor(specs[i], header.tensors(i), payload));
    parsed.tensor_bytes.push_back(before - std::ssize(payload.rest()));
  }
  if (!payload.rest().empty()) throw InputError("it holds more data than its tensors need");
  return parsed;
}

}  // namespace

std::vector<float> ModelTensor::Dense() const {
  if (!IsQuantized()) return values;
  const size_t weights_per_table = indices.size() / (values.size() / levels);
  std::vector<float> dense(indices.size());
  for (size_t i = 0; i < dense.size(); ++i) dense[i] = values[(i / weights_per_table * levels) + indices[i]];
  return dense;
}

Model FoldBatchNorm(Model model) {
  const std::vector<TensorSpec> specs = ListTensors(model.info.graph());
  std::vector<ModelTensor> kept;
  for (size_t i = 0; i < specs.size(); ++i) {
    if (specs[i].IsTrained()) kept.push_back(std::move(model.tensors[i]));
    if (specs[i].role != TensorRole::kRunningVariance) continue;
    v1::BatchNorm& norm = *model.info.mutable_graph()->mutable_nodes(specs[i].node)->mutable_batch_norm();
    std::vector<float>& gain = kept[kept.size() - 2].values;
    std::vector<float>& bias = kept.back().values;
    for (size_t channel = 0; channel < gain.size(); ++channel) {
      const double scale = gain[channel] / std::sqrt(model.tensors[i].values[channel] + norm.epsilon());
      gain[channel] = static_cast<float>(scale);
      bias[channel] = static_cast<float>(bias[channel] - (scale * model.tensors[i - 1].values[channel]));
    }
    norm.set_folded(true);
  }
  model.tensors = std::move(kept);
  return model;
}

void WriteModelFile(const Model& model, const fs::path& path) {
  v1::ModelHeader header;
  *header.mutable_info() = model.info;
  if (model.info.has_spec()) DropFolders(*header.mutable_info()->mutable_spec());
  std::deque<std::string> coded;
  std::vector<std::string_view> payload;
  const bool is_rounded = RoundsFloats(model.info.spec());
  const std::vector<TensorSpec> specs = is_rounded ? ListTensors(model.info.graph()) : std::vector<TensorSpec>();
  for (const ModelTensor& tensor : model.tensors) {
    if (!tensor.IsQuantized() && is_rounded) {
      const TensorSpec& spec = specs.at(payload.size());
      const int bits = model.info.spec().quant().float_bits();
      payload.emplace_back(coded.emplace_back(EncodeFloats(tensor.values, spec, bits, *header.add_tensors())));
      continue;
    }
    if (!tensor.IsQuantized()) {
      header.add_tensors()->mutable_float32();
      payload.push_back(AsBytes(tensor.values));
      continue;
    }
    const std::vector<uint32_t> frequencies = MeasureFrequencies(tensor.indices, tensor.levels);
    payload.emplace_back(coded.emplace_back(EncodeIndices(tensor.indices, frequencies)));
    v1::CodebookEncoding& codebook = *header.add_tensors()->mutable_codebook();
    codebook.mutable_values()->Add(tensor.values.begin(), tensor.values.end());
    codebook.mutable_frequencies()->Add(frequencies.begin(), frequencies.end());
    codebook.set_bytes(payload.back().size());
  }
  WriteSealedFile(path, kFormat, header.SerializeAsString(), payload);
}

bool IsModelFile(std::string_view bytes) { return bytes.starts_with(kFormat.magic.substr(0, 4)); }

ParsedModel ParseModelFile(std::string_view bytes, const std::string& name) {
  const Unsealed content = Unseal(bytes, kFormat, name);
  try {
    return ParseContent(content, std::ssize(bytes));
  } catch (const PastLimit& error) {
    throw InputError("{} is refused: {}.", name, error.what());
  } catch (const InputError& error) {
    throw InputError("{} is not a valid model: {}", name, error.what());
  }
}

ParsedModel ReadModelFile(const fs::path& path) {
  std::string bytes;
  ReadChunks(path, [&](std::string_view chunk) {
    bytes += chunk;
    if (bytes.size() >= kFormat.magic.size() && !bytes.starts_with(kFormat.magic)) {
      throw InputError("{} is not {}.", path.string(), kFormat.noun);
    }
  });
  return ParseModelFile(bytes, path.string());
}

}  // namespace ttq
