#include <fmt/format.h>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "cli/output/table.h"
#include "formats/ttq/summary.h"

namespace ttq {
namespace {

struct InspectFlags {
  std::string model;
  bool json = false;
  OnnxFlags onnx;
};

// Unlike the table of layers, it counts biases, norms and embeddings too.
std::string DescribeFloats(const ParsedModel& parsed) {
  double numbers = 0;
  double bytes = 0;
  for (size_t i = 0; i < parsed.model.tensors.size(); ++i) {
    if (parsed.model.tensors[i].IsQuantized()) continue;
    numbers += static_cast<double>(parsed.model.tensors[i].values.size());
    bytes += static_cast<double>(parsed.tensor_bytes[i]);
  }
  if (numbers == 0) return "";
  return fmt::format("{:.0f} parameters at {:.1f} bits each, which are {:.1f} % of the file", numbers,
                     8 * bytes / numbers, 100 * bytes / static_cast<double>(parsed.model.file_bytes));
}

// An ONNX file has no experiment, and may have no preprocessing and no classes.
void PrintOrigin(const v1::ModelSummary& model) {
  const bool is_onnx = model.name().empty() && model.step() == 0;
  if (!is_onnx) PrintFact("Experiment", model.name());
  PrintFact("Network", fmt::format("{}, {} parameters{}", model.arch(), model.parameters(),
                                   is_onnx ? "" : ", after " + Count(model.step(), "step")));
  const v1::Shape& input = model.input();
  const std::string normalization =
      fmt::format(", mean {:.4g}, std {:.4g}", fmt::join(model.mean(), " "), fmt::join(model.std(), " "));
  PrintFact("Input", fmt::format("{}x{}x{}{}", input.channels(), input.height(), input.width(),
                                 model.mean().empty() ? "" : normalization));
  if (model.classes().empty()) return;
  PrintFact("Classes", model.classes_size() > 20 ? std::to_string(model.classes_size())
                                                 : fmt::format("{}", fmt::join(model.classes(), ", ")));
}

void PrintSummary(const v1::ModelSummary& model, const std::string& floats) {
  PrintOrigin(model);
  if (model.has_error()) PrintFact("Test error", fmt::format("{:.2f} %", model.error()));
  if (model.has_float_error()) PrintFact("Float error", fmt::format("{:.2f} %", model.float_error()));
  if (model.method() != v1::METHOD_NONE) {
    PrintFact("Zeros", fmt::format("{:.1f} % of the quantized weights", 100 * model.sparsity()));
    PrintFact("Unquantized", floats);
  }
  PrintFact("File",
            fmt::format("{} bytes, {:.1f} times smaller than float32", model.model_bytes(), model.compression()));

  const v1::Cost& cost = model.cost();
  const auto millions = [](int64_t count) { return static_cast<double>(count) / 1e6; };
  PrintFact("An image",
            fmt::format("{:.2f} million multiplications and {:.2f} million additions; in float, {:.2f} million of each",
                        millions(cost.multiplications()), millions(cost.additions()),
                        millions(model.float_cost().additions())));
  PrintFact("Energy", fmt::format("an estimate: {:.1f} µJ an image, and {:.1f} µJ in float",
                                  cost.estimated_microjoules(), model.float_cost().estimated_microjoules()));
  fmt::print("{:14}at {} pJ a multiplication, {} an addition, and {} for each 32 bits of weights\n", "",
             kMultiplicationEnergy, kAdditionEnergy, kReadEnergy);

  Table table({"layer", "shape", ">weights", ">density %", ">Wp", ">Wn", ">bits", ">bytes", ">empty filters",
               ">multiplications", ">additions"});
  for (const v1::LayerSummary& layer : model.layers()) {
    table.Add({layer.name(), fmt::format("{}", fmt::join(layer.shape(), "x")), std::to_string(layer.weights()),
               fmt::format("{:.1f}", 100 * layer.density()), layer.has_wp() ? fmt::format("{:#.4g}", layer.wp()) : "",
               layer.has_wn() ? fmt::format("{:#.4g}", layer.wn()) : "", fmt::format("{:.2f}", layer.bits()),
               std::to_string(layer.bytes()), std::to_string(layer.empty_filters()),
               std::to_string(layer.cost().multiplications()), std::to_string(layer.cost().additions())});
  }
  fmt::print("\n");
  table.Print();
}

int Run(const InspectFlags& flags) {
  const ParsedModel parsed = OpenModelOrOnnx(flags.model, flags.onnx);
  const v1::ModelSummary summary = Summarize(parsed);
  if (flags.json) {
    PrintJson(ToJson(summary));
  } else {
    PrintSummary(summary, DescribeFloats(parsed));
  }
  return 0;
}

}  // namespace

Command InspectCommand() {
  const auto flags = std::make_shared<InspectFlags>();
  return {
      .name = "inspect",
      .about = "Print the layers of a model file",
      .example = "inspect model.ttq",
      .arguments = {ModelOrOnnxArgument(flags->model)},
      .flags = {JsonFlag(flags->json), ImageSizeFlag(flags->onnx)},
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
