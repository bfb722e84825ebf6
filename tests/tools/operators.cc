// Usage: operators cpu|cuda FOLDER...
// Runs many small networks in one process, for tests/e2e/test_operators.py. Each folder holds net.onnx and, as float32
// in NCHW order, `images`, `training_images` and `logits_gradient`. It gets the results in a file named after the
// device, and the cause of a failure in DEVICE.error. On the CPU it also gets model.ttq, for a mean of 0.4 and a std of
// 0.25, and that model as exported.onnx.

#include <ATen/ops/from_blob.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <optional>
#include <utility>

#include "base/bytes.h"
#include "base/file.h"
#include "formats/onnx/export.h"
#include "formats/onnx/import.h"
#include "graph/graph.h"
#include "worker/trainer/device.h"
#include "worker/trainer/learn/calibration.h"
#include "worker/trainer/learn/layout.h"
#include "worker/trainer/learn/network.h"

namespace ttq {
namespace {

// Writes each array as a line with its name and its number of elements, and then those as float32.
class Arrays {
 public:
  explicit Arrays(const fs::path& path) : file_(path, std::ios::binary) {}

  void Add(const std::string& name, const at::Tensor& tensor) {
    file_ << name << ' ' << tensor.numel() << '\n' << AsBytes(CopyToHost(tensor).values);
  }

 private:
  std::ofstream file_;
};

at::Tensor ReadFloats(const fs::path& path, c10::Device device) {
  std::string bytes = ReadFile(path);
  return at::from_blob(bytes.data(), {std::ssize(bytes) / 4}, at::kFloat).clone().to(device);
}

at::Tensor ReadImages(const fs::path& path, const Pretrained& network, c10::Device device) {
  const v1::Shape& input = network.info.graph().input();
  return ReadFloats(path, device)
      .view({-1, input.channels(), input.height(), input.width()})
      .contiguous(at::MemoryFormat::ChannelsLast);
}

std::vector<at::Tensor> CopyTensors(const Pretrained& network, c10::Device device) {
  std::vector<at::Tensor> tensors;
  for (const TensorSpec& spec : ListTensors(network.info.graph())) {
    tensors.push_back(ViewAsTensor(network.tensors.at(spec.name)).clone().to(device));
  }
  return tensors;
}

at::Tensor Evaluate(const fs::path& folder, const Pretrained& network, c10::Device device, const Pass& pass) {
  return Network(network.info.graph())
      .Forward(CopyTensors(network, device), ReadImages(folder / "images", network, device), pass);
}

// Evaluates, and then trains for one pass. That leaves a gradient for each trained tensor, and changes the others.
void RunTrainer(const fs::path& folder, const Pretrained& network, c10::Device device, Pass pass,
                const std::string& prefix, Arrays& results) {
  results.Add(prefix + "logits", Evaluate(folder, network, device, pass));

  pass.training = true;
  const std::vector<TensorSpec> specs = ListTensors(network.info.graph());
  const std::vector<at::Tensor> tensors = CopyTensors(network, device);
  for (size_t i = 0; i < specs.size(); ++i) tensors[i].set_requires_grad(specs[i].IsTrained());
  const at::Tensor images = ReadImages(folder / "training_images", network, device).set_requires_grad(true);
  const Network runner(network.info.graph());
  const at::Tensor logits = runner.Forward(tensors, images, pass);
  logits.backward(ReadFloats(folder / "logits_gradient", device).view_as(logits));
  results.Add(prefix + "training_logits", logits);
  results.Add(prefix + "images", images.grad());
  for (size_t i = 0; i < specs.size(); ++i) {
    results.Add(prefix + specs[i].name, specs[i].IsTrained() ? tensors[i].grad() : tensors[i]);
  }
}

// Splits the weights into equal parts, each with a table of its lowest weight, zero and its highest.
ModelTensor AsTernary(std::span<const float> weights, size_t tables) {
  ModelTensor tensor{.levels = 3};
  const size_t length = weights.size() / tables;
  for (size_t table = 0; table < tables; ++table) {
    const std::span part = weights.subspan(table * length, length);
    const auto [lowest, highest] = std::ranges::minmax(part);
    tensor.values.insert(tensor.values.end(), {std::min(lowest, 0.0F), 0.0F, std::max(highest, 0.0F)});
    for (const float weight : part) tensor.indices.push_back((weight >= 0 ? 1 : 0) + (weight > 0 ? 1 : 0));
  }
  return tensor;
}

// With a codebook for the layer or for each filter, if that changes no weight.
ModelTensor Encode(const TensorSpec& spec, const std::vector<float>& values) {
  if (spec.role != TensorRole::kWeight) return {.values = values};
  for (const int64_t tables : {int64_t{1}, spec.shape[0]}) {
    if (ModelTensor ternary = AsTernary(values, tables); ternary.Dense() == values) return ternary;
  }
  return {.values = values};
}

Model MakeModel(const Pretrained& network, const at::Tensor& images) {
  Model model{.info = network.info};
  for (const TensorSpec& spec : ListTensors(network.info.graph())) {
    model.tensors.push_back(Encode(spec, network.tensors.at(spec.name).values));
  }
  model = FoldBatchNorm(std::move(model));
  for (int64_t channel = 0; channel < images.size(1); ++channel) {
    model.info.mutable_preprocessing()->add_mean(0.4);
    model.info.mutable_preprocessing()->add_std(0.25);
  }
  std::optional<Minibatch> batch = Minibatch{.images = images};
  *model.info.mutable_calibration() = Calibrate(model, [&batch] { return std::exchange(batch, {}); }, c10::kCPU);
  return model;
}

void RunFolder(const fs::path& folder, c10::Device device, Arrays& results) {
  const Pretrained network = ImportOnnx(ReadFile(folder / "net.onnx"), "net.onnx");
  for (const auto& [name, tensor] : network.tensors) results.Add("imported/" + name, ViewAsTensor(tensor));
  RunTrainer(folder, network, device, {}, "default/", results);
  if (!device.is_cpu()) return;
  RunTrainer(folder, network, device, {.kernels = nullptr}, "plain/", results);

  const Model model = MakeModel(network, ReadImages(folder / "images", network, device));
  WriteModelFile(model, folder / "model.ttq");
  const std::string exported = ExportOnnx(model, /*dense=*/false);
  std::ofstream(folder / "exported.onnx", std::ios::binary) << exported;
  const Pretrained again = ImportOnnx(exported, "exported.onnx");
  results.Add("imported_again/logits", Evaluate(folder, again, device, {}));
}

void Run(const std::string& kind, std::span<char*> folders) {
  v1::Job job;
  job.set_threads(1);
  job.set_device(kind == "cuda" ? v1::DEVICE_CUDA : v1::DEVICE_CPU);
  const c10::Device device = OpenDevice(job);
  for (const fs::path folder : folders) {
    // After a crash, the last line tells where.
    std::cerr << folder.string() << '\n';
    Arrays results(folder / kind);
    try {
      RunFolder(folder, device, results);
    } catch (const std::exception& error) {
      std::ofstream(folder / (kind + ".error")) << error.what();
    }
  }
}

}  // namespace
}  // namespace ttq

// NOLINTNEXTLINE(bugprone-exception-escape): the test shows it.
int main(int argc, char** argv) {
  const std::span arguments(argv, argc);
  if (arguments.size() < 2) return 2;
  ttq::Run(arguments[1], arguments.subspan(2));
}
