#include "formats/pretrained.h"

#include <ranges>

#include "base/error.h"
#include "formats/torch/safetensors.h"
#include "formats/torch/torch_file.h"
#include "formats/ttq/model_file.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "graph/resample.h"

namespace ttq {
namespace {

Pretrained FromModel(const Model& model, const std::string& name) {
  Pretrained start{.name = name, .info = model.info};
  const std::vector<TensorSpec> specs = ListTensors(model.info.graph());
  for (size_t i = 0; i < specs.size(); ++i) {
    start.tensors[specs[i].name] = {.shape = specs[i].shape, .values = model.tensors[i].Dense()};
    if (model.tensors[i].IsQuantized()) start.quantized.insert(specs[i].name);
  }
  return start;
}

Pretrained FromSaved(SavedTensors saved, const WantedWeights& wanted, const std::string& name) {
  TakenWeights taken = TakeWeights(std::move(saved), wanted, name);
  return {.name = name, .tensors = std::move(taken.tensors), .warnings = std::move(taken.warnings)};
}

v1::Graph BuiltInGraph(const Pretrained& start, const std::string& arch, const v1::Shape& input, int64_t classes) {
  v1::Graph graph = BuildArchitecture(arch, input, classes);
  if (!start.info.has_graph()) return graph;
  for (v1::Node& node : *graph.mutable_nodes()) {
    if (node.has_batch_norm()) {
      node.mutable_batch_norm()->set_folded(!start.tensors.contains(node.name() + ".running_var"));
    }
  }
  return graph;
}

v1::Graph OwnGraph(const Pretrained& start, const v1::Shape& input, int64_t classes) {
  try {
    v1::Graph graph = ResizeInput(start.info.graph(), input);
    const std::vector<v1::Shape> shapes = InferShapes(graph);
    const int64_t outputs = CountElements(shapes.back());
    if (outputs == classes) return graph;
    // One logit stands for two classes with a zero before it.
    if (outputs == 2 && graph.nodes().rbegin()->has_pad()) graph.mutable_nodes()->RemoveLast();
    for (v1::Node& node : std::views::drop(*graph.mutable_nodes(), LastLayer(graph))) {
      if (node.has_conv()) node.mutable_conv()->set_out_channels(classes);
      if (node.has_linear()) node.mutable_linear()->set_out_features(classes);
      if (node.has_pointwise()) node.mutable_pointwise()->set_out_features(classes);
    }
    if (CountElements(InferShapes(graph).back()) != classes) {
      throw InputError("it has {} outputs, and its last layer does not decide their number", outputs);
    }
    return graph;
  } catch (const InputError& error) {
    throw InputError("{} cannot be made to tell {} classes of {}x{} images apart: {}.", start.name, classes,
                     input.height(), input.width(), error.what());
  }
}

}  // namespace

v1::Shape Pretrained::Input(const std::string& arch) const {
  if (info.has_graph()) return info.graph().input();
  v1::Shape input;
  if (arch.empty()) return input;
  const int64_t size = UsualImageSize(arch);
  const auto first = tensors.find(ListTensors(BuildArchitecture(arch, MakeShape(1, size, size), 1)).front().name);
  if (first != tensors.end() && first->second.shape.size() > 1) input.set_channels(first->second.shape[1]);
  if (!TakesAnySize(arch)) input = MakeShape(input.channels(), size, size);
  return input;
}

Pretrained ParseWeightsFile(std::string_view bytes, const std::string& name, const WantedWeights& wanted) {
  // First, since its length may happen to start like another format.
  if (IsSafetensors(bytes)) return FromSaved(ParseSafetensors(bytes, name), wanted, name);
  if (IsTorchFile(bytes)) return FromSaved(ParseTorchFile(bytes, name), wanted, name);
  if (IsModelFile(bytes)) {
    if (wanted.key.empty()) return FromModel(ParseModelFile(bytes, name).model, name);
    throw InputError("{} is a .ttq model, which holds one set of weights. Remove {}.", name, wanted.key_setting);
  }
  if (bytes.empty()) throw InputError("{} is empty.", name);
  const bool is_web_page =
      bytes.substr(0, 64).find("<!DOCTYPE") != std::string_view::npos || bytes.starts_with("<html");
  if (is_web_page || bytes.starts_with("version https://git-lfs")) {
    throw InputError("{} is a web page or a Git LFS pointer, not the weights. Download the raw file.", name);
  }
  throw InputError("{} is not a torch.save, safetensors or .ttq file.{}", name,
                   name.ends_with(".onnx") ? " Name it as model.onnx, in place of model.arch." : "");
}

v1::Graph FitGraph(const Pretrained& start, const std::string& arch, const v1::Shape& input, int64_t classes) {
  // Built anew, a network suits another image size too.
  const std::string& built_in = arch.empty() ? start.info.spec().model().arch() : arch;
  return built_in.empty() ? OwnGraph(start, input, classes) : BuiltInGraph(start, built_in, input, classes);
}

FittedNetwork FitNetwork(Pretrained& start, const std::string& arch, const v1::Shape& input, int64_t classes,
                         uint64_t seed) {
  FittedNetwork network{.graph = FitGraph(start, arch, input, classes)};
  FitPositionEmbeddings(network.graph, start.info.graph().input(), start.tensors);
  network.has_new_last_layer = RenewLastLayer(start.tensors, network.graph, seed);
  CheckWeightsFit(start.tensors, network.graph, start.name);
  return network;
}

}  // namespace ttq
