#include "formats/onnx/export.h"

#include <algorithm>

#include "base/error.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "cli/output/warnings.h"
#include "formats/exported.h"

namespace ttq {
namespace {

struct ExportFlags {
  std::string model;
  bool json = false;
  std::string output;
  bool dense = false;
  std::string original;
};

std::string AsSafetensors(const Model& model, const ExportFlags& flags) {
  std::optional<TemplateFile> original;
  if (!flags.original.empty()) {
    if (std::error_code error; fs::equivalent(flags.original, flags.output, error)) {
      throw InputError("-o is {}, which would overwrite the template. Choose another name.", flags.output);
    }
    original = {.name = flags.original, .bytes = ReadFile(flags.original)};
  }
  ExportedWeights weights = ExportSafetensors(model, original);
  std::ranges::for_each(weights.warnings, Warn);
  return std::move(weights.bytes);
}

int Run(const ExportFlags& flags) {
  const std::string extension = Lower(fs::path(flags.output).extension().string());
  if (extension != ".onnx" && extension != ".safetensors") {
    throw InputError("-o is {}, but must end in .onnx or .safetensors.", flags.output);
  }
  if (extension == ".onnx" && !flags.original.empty()) {
    throw InputError("--template gives the keys of a .safetensors file, but -o is {}.", flags.output);
  }
  const Model model = FoldBatchNorm(OpenModel(flags.model).model);
  const std::string bytes =
      extension == ".onnx" ? AsWork([&] { return ExportOnnx(model, flags.dense); }) : AsSafetensors(model, flags);
  WriteFile(flags.output, bytes);
  if (flags.json) {
    PrintJson({{"path", flags.output}, {"bytes", bytes.size()}});
  } else {
    fmt::print("Wrote {}: {} bytes.\n", Printable(flags.output), bytes.size());
  }
  return 0;
}

}  // namespace

Command ExportCommand() {
  const auto flags = std::make_shared<ExportFlags>();
  return {
      .name = "export",
      .about = "Write a model as ONNX or safetensors",
      .example = "export model.ttq -o model.onnx",
      .arguments = {ModelArgument(flags->model)},
      .flags =
          {
              JsonFlag(flags->json),
              {.names = "-o,--output",
               .into = &flags->output,
               .about = "A name that ends in .onnx or .safetensors",
               .value_name = "FILE",
               .is_required = true},
              {.names = "--dense", .into = &flags->dense, .about = "In ONNX, write plain float weights"},
              {.names = "--template",
               .into = &flags->original,
               .about = "In safetensors, use the keys of these weights of the original module",
               .value_name = "FILE"},
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
