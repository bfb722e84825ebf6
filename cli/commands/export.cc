#include "formats/onnx/export.h"

#include "base/error.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/open_model.h"
#include "cli/output/json.h"
#include "formats/exported.h"

namespace ttq {
namespace {

struct ExportFlags {
  std::string model;
  bool json = false;
  std::string output;
  bool dense = false;
};

int Run(const ExportFlags& flags) {
  const std::string extension = Lower(fs::path(flags.output).extension().string());
  if (extension != ".onnx" && extension != ".safetensors") {
    throw InputError("-o is {}, but must end in .onnx or .safetensors.", flags.output);
  }
  const Model model = FoldBatchNorm(OpenModel(flags.model).model);
  const std::string bytes =
      AsWork([&] { return extension == ".onnx" ? ExportOnnx(model, flags.dense) : ExportSafetensors(model); });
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
          },
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
