// The part of Call that finds PyTorch's names in what its two exporters leave of them.

#include "base/text.h"
#include "formats/onnx/call.h"

namespace ttq::onnx_import {
namespace {

std::string AsName(const std::vector<std::string>& parts) { return ValidUtf8(Join(parts, ".").substr(0, 200)); }

// The module that a node ran in. Today's exporter notes ['', 'blocks', 'blocks.0', 'add'], in a field that is newer
// than our ONNX library, and the older one names the node "/blocks/blocks.0/Add".
std::string ScopeOf(const onnx::NodeProto& node) {
  const std::string bytes = node.SerializeAsString();
  if (const size_t list = bytes.find("['", bytes.find("pkg.torch.onnx.name_scopes")); list != std::string::npos) {
    const std::vector<std::string> words = Split(bytes.substr(list, bytes.find("']", list) - list), '\'');
    return words.size() < 4 ? "" : AsName({words[words.size() - 3]});
  }
  const std::vector<std::string> path = Split(node.name(), '/');
  std::vector<std::string> parts;
  for (size_t i = 0; i + 1 < path.size(); ++i) {
    if (!path[i].empty() && !path[i + 1].starts_with(path[i] + ".")) parts.push_back(path[i]);
  }
  return AsName(parts);
}

// "fc" for "fc.bias", and "in_proj" for "in_proj_bias". Empty if the tensor has another name, or the module is taken,
// as it is once an exporter has merged equal tensors.
std::string ModuleOf(const Import& import, const std::string& tensor, const std::string& suffix) {
  if (!tensor.ends_with(suffix) && !tensor.ends_with("in_proj_" + suffix.substr(1))) return "";
  const std::string name = AsName(Split(tensor.substr(0, tensor.size() - suffix.size()), '/'));
  return import.names.contains(name) ? "" : name;
}

}  // namespace

std::string Call::LayerName(const std::string& fallback) const {
  const std::string module = Has(1) ? ModuleOf(import, Input(1).name, ".weight") : "";
  if (!module.empty()) return import.UniqueName(module);
  const std::string scope = ScopeOf(node);
  return *import.guessed_names.insert(import.UniqueName(scope.empty() ? fallback : scope)).first;
}

std::string Call::TensorName(const Value& constant, const std::string& usual) const {
  const std::string name = AsName(Split(constant.name, '/'));
  const auto has = [&name](std::string_view text) { return name.find(text) != std::string::npos; };
  // Exporters fold small tensors into ones such as "expand_1" and "onnx::Mul_141".
  if ((has(".") || has("token") || has("embed")) && !has("::") && !has("_output_") && !import.names.contains(name)) {
    return import.UniqueName(name);
  }
  const std::string scope = ScopeOf(node);
  return import.UniqueName(scope.empty() ? usual : scope + "." + usual);
}

void Call::KeepFor(const Value& x, const std::string& suffix, const Value& constant) const {
  v1::Node& maker = import.net.NodeOf(x.live);
  const std::string module = ModuleOf(import, constant.name, suffix);
  if (import.guessed_names.erase(maker.name()) > 0 && !module.empty()) {
    if (const auto weight = import.weights.extract(maker.name() + ".weight")) {
      import.sources[module + ".weight"] = import.sources[weight.key()];
      import.weights[module + ".weight"] = std::move(weight.mapped());
    }
    import.names.erase(maker.name());
    maker.set_name(import.UniqueName(module));
  }
  Keep(maker.name() + suffix, import.Reshape(constant, {std::ssize(*constant.numbers)}));
}

}  // namespace ttq::onnx_import
