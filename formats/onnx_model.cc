#include "formats/onnx_model.h"

#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "base/text.h"
#include "formats/onnx/call.h"
#include "formats/onnx/external_data.h"
#include "formats/onnx/import.h"
#include "graph/graph.h"

namespace ttq {
namespace {

// Takes back what ExportedFacts wrote, unless it has since been damaged or the graph has been edited.
bool ReadExportedFacts(const onnx::ModelProto& file, v1::ModelInfo& info) {
  nlohmann::json facts = nlohmann::json::object();
  for (const onnx::StringStringEntryProto& entry : file.metadata_props()) {
    facts[entry.key()] = nlohmann::json::parse(entry.value(), nullptr, /*allow_exceptions=*/false);
  }
  try {
    const auto mean = facts.at("mean").get<std::vector<double>>();
    const auto deviation = facts.at("std").get<std::vector<double>>();
    const auto classes = facts.at("classes").get<std::vector<std::string>>();
    v1::Preprocessing preprocessing;
    preprocessing.set_resize(facts.at("resize").get<int64_t>());
    preprocessing.set_keep_aspect(facts.at("keep_aspect").get<bool>());
    if (std::ssize(mean) != info.graph().input().channels() || deviation.size() != mean.size() ||
        std::ssize(classes) != CountElements(InferShapes(info.graph()).back())) {
      return false;
    }
    preprocessing.mutable_mean()->Add(mean.begin(), mean.end());
    preprocessing.mutable_std()->Add(deviation.begin(), deviation.end());
    *info.mutable_preprocessing() = std::move(preprocessing);
    info.mutable_classes()->Add(classes.begin(), classes.end());
    return true;
  } catch (const nlohmann::json::exception&) {
    return false;
  }
}

}  // namespace

OnnxModel ReadOnnxModel(const fs::path& path, int64_t image_size) {
  const std::string name = path.string();
  std::string bytes = ReadFile(path);
  if (std::optional<std::string> whole = InlineExternalData(bytes, path.parent_path(), name)) bytes = *std::move(whole);
  Pretrained network = ImportOnnx(bytes, name, image_size);
  OnnxModel result{.warnings = std::move(network.warnings)};
  Model model{.info = std::move(network.info), .file_bytes = std::ssize(bytes)};
  model.info.mutable_spec()->mutable_model()->set_onnx(ValidUtf8(path.filename().string()));
  model.info.mutable_spec()->mutable_quant()->set_method(v1::METHOD_NONE);
  if (const onnx::ModelProto file = onnx_import::ParseModel(bytes, name);
      file.producer_name() == "ttq" && !ReadExportedFacts(file, model.info)) {
    result.warnings.push_back(name + ": its metadata does not fit its network, and is ignored.");
  }
  for (const TensorSpec& spec : ListTensors(model.info.graph())) {
    model.tensors.push_back({.values = std::move(network.tensors.at(spec.name).values)});
  }
  result.parsed.model = FoldBatchNorm(std::move(model));
  for (const ModelTensor& tensor : result.parsed.model.tensors) {
    result.parsed.tensor_bytes.push_back(std::ssize(AsBytes(tensor.values)));
  }
  return result;
}

}  // namespace ttq
