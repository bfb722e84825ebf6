#include "cli/open_model.h"

#include <algorithm>

#include "base/text.h"
#include "cli/output/warnings.h"
#include "formats/onnx_model.h"
#include "formats/teacher_file.h"

namespace ttq {
namespace {

void RequireModelFile(const std::string& path) {
  if (std::error_code error; !fs::exists(path, error)) throw InputError("There is no file {}.", path);
}

void RequireNoOnnxFlags(const std::string& path, const OnnxFlags& onnx) {
  if (onnx == OnnxFlags()) return;
  throw InputError(
      "{} is no .onnx file, and a .ttq model has its own preprocessing and classes. Leave out --mean, --std, "
      "--image-size, --resize, --stretch and --classes.",
      path);
}

// The import speaks of an experiment file's key.
std::string WithFlagForKey(std::string message) {
  constexpr std::string_view kKey = "data.image_size";
  if (const size_t at = message.find(kKey); at != std::string::npos) message.replace(at, kKey.size(), "--image-size");
  return message;
}

}  // namespace

ParsedModel OpenModel(const std::string& path) {
  RequireModelFile(path);
  return AsWork([&] { return ReadModelFile(path); });
}

ParsedModel OpenModelOrOnnx(const std::string& path, const OnnxFlags& onnx) {
  if (!IsOnnxName(path)) {
    RequireNoOnnxFlags(path, onnx);
    return OpenModel(path);
  }
  RequireModelFile(path);
  try {
    OnnxModel model = ReadOnnxModel(path, onnx.image_size);
    std::ranges::for_each(model.warnings, Warn);
    return std::move(model.parsed);
  } catch (const InputError& error) {
    throw Error("{}", WithFlagForKey(error.what()));
  }
}

std::unique_ptr<runtime::Program> OpenProgram(const std::string& path, const std::string& precision,
                                              const OnnxFlags& onnx, Pixels pixels) {
  const runtime::Kernels& kernels = runtime::ChosenKernels();
  const auto activations = precision == "int8" ? runtime::Precision::kInt8 : runtime::Precision::kFloat;
  if (!IsOnnxName(path)) {
    RequireNoOnnxFlags(path, onnx);
    RequireModelFile(path);
    return AsWork([&] {
      return std::make_unique<runtime::Program>(runtime::ReadCompactModel(path), path, activations, kernels);
    });
  }
  if (activations == runtime::Precision::kInt8) {
    throw InputError(
        "--precision int8 needs the ranges of the activations, which an ONNX file does not have. Leave it out, or have "
        "`ttq run` measure them and write a .ttq model; quant.method: none with train.steps: 0 changes no weight.");
  }
  Model model = OpenModelOrOnnx(path, onnx).model;
  const std::vector<std::string> assumed = ApplyOnnxFlags(onnx, model.info);
  if (pixels == Pixels::kOfImages && !assumed.empty()) {
    Warn(fmt::format("{} does not tell these, so they are assumed: {}", path, Join(assumed, " ")));
  }
  return AsWork([&] { return std::make_unique<runtime::Program>(std::move(model), path, activations, kernels); });
}

Transform TransformFor(const v1::ModelInfo& info) {
  const v1::Shape& input = info.graph().input();
  if (input.channels() != 1 && input.channels() != 3) {
    throw Error("The model takes {} channels, but images have 1 or 3.", input.channels());
  }
  const int64_t side = std::min(input.height(), input.width());
  return {.size = {.channels = input.channels(), .height = input.height(), .width = input.width()},
          .resize = std::clamp(info.preprocessing().resize(), side, 8192 * side),
          .keep_aspect = info.preprocessing().keep_aspect()};
}

}  // namespace ttq
