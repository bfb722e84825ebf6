#include "formats/exported.h"

#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "graph/graph.h"

namespace ttq {

std::map<std::string, std::string> ExportedFacts(const v1::ModelInfo& info) {
  const auto list = [](const auto& items) { return nlohmann::json(std::vector(items.begin(), items.end())).dump(); };
  const v1::Preprocessing& preprocessing = info.preprocessing();
  return {{"mean", list(preprocessing.mean())},
          {"std", list(preprocessing.std())},
          {"resize", std::to_string(preprocessing.resize())},
          {"keep_aspect", preprocessing.keep_aspect() ? "true" : "false"},
          {"classes", list(info.classes())}};
}

std::string ExportSafetensors(const Model& model) {
  nlohmann::json header;
  header["__metadata__"] = ExportedFacts(model.info);
  header["__metadata__"]["format"] = "pt";
  std::string data;
  const auto add = [&](const std::string& name, const std::vector<int64_t>& shape, const std::vector<float>& values) {
    const size_t start = data.size();
    data += AsBytes(values);
    header[name] = {{"dtype", "F32"}, {"shape", shape}, {"data_offsets", {start, data.size()}}};
  };
  const std::vector<TensorSpec> specs = ListTensors(model.info.graph());
  for (size_t i = 0; i < specs.size(); ++i) {
    const TensorSpec& spec = specs[i];
    add(spec.name, spec.shape, model.tensors[i].Dense());
    const v1::Node& node = model.info.graph().nodes(spec.node);
    if (!node.batch_norm().folded() || spec.role != TensorRole::kBias) continue;
    add(node.name() + ".running_mean", spec.shape, std::vector<float>(spec.shape[0], 0));
    add(node.name() + ".running_var", spec.shape,
        std::vector<float>(spec.shape[0], NeutralVariance(node.batch_norm())));
  }
  std::string text = header.dump();
  // Readers may map the numbers in place.
  text.resize((text.size() + 7) / 8 * 8, ' ');
  std::string file;
  AppendNumber<uint64_t>(file, text.size());
  return file + text + data;
}

}  // namespace ttq
