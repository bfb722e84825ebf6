// Usage: logits FILE.onnx IMAGES, or logits WEIGHTS IMAGES ARCH SIZE CLASSES
// Runs the trainer's network on float32 images in NCHW order, and writes the logits as float32.

#include <ATen/ops/from_blob.h>

#include <iostream>

#include "base/bytes.h"
#include "base/file.h"
#include "formats/onnx/external_data.h"
#include "formats/onnx/import.h"
#include "graph/architectures.h"
#include "graph/graph.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/network.h"

namespace ttq {
namespace {

Pretrained ReadNetwork(std::span<char*> arguments) {
  const fs::path path = arguments[1];
  const std::string bytes = ReadFile(path);
  if (arguments.size() == 3) {
    return ImportOnnx(InlineExternalData(bytes, path.parent_path(), path).value_or(bytes), path);
  }
  Pretrained start = ParseWeightsFile(bytes, path, {.arch = CanonicalArchitecture(arguments[3])});
  const int64_t size = std::stoi(arguments[4]);
  *start.info.mutable_graph() =
      FitNetwork(start, arguments[3], MakeShape(3, size, size), std::stoi(arguments[5]), 0).graph;
  return start;
}

void Run(std::span<char*> arguments) {
  const Pretrained start = ReadNetwork(arguments);
  const v1::Graph& graph = start.info.graph();
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(graph)) tensors.push_back(ViewAsTensor(start.tensors.at(spec.name)));
  std::string bytes = ReadFile(arguments[2]);
  const at::Tensor images = at::from_blob(bytes.data(), {std::ssize(bytes) / 4}, at::kFloat)
                                .view({-1, graph.input().channels(), graph.input().height(), graph.input().width()})
                                .contiguous(at::MemoryFormat::ChannelsLast);
  const Network network(graph);
  for (const at::Tensor& batch : images.split(50)) {
    std::cout << AsBytes(CopyToHost(network.Forward(tensors, batch, {})).values);
  }
}

}  // namespace
}  // namespace ttq

// NOLINTNEXTLINE(bugprone-exception-escape): the test shows it.
int main(int argc, char** argv) {
  if (argc != 3 && argc != 6) return 2;
  ttq::Run(std::span(argv, argc));
}
