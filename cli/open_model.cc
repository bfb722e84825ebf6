#include "cli/open_model.h"

#include <algorithm>

namespace ttq {
namespace {

void RequireModelFile(const std::string& path) {
  if (std::error_code error; !fs::exists(path, error)) {
    throw InputError("There is no file {}.", path);
  }
}

}  // namespace

ParsedModel OpenModel(const std::string& path) {
  RequireModelFile(path);
  return AsWork([&] { return ReadModelFile(path); });
}

std::unique_ptr<runtime::Program> OpenProgram(const std::string& path, const std::string& precision) {
  const runtime::Kernels& kernels = runtime::ChosenKernels();
  const auto activations = precision == "int8" ? runtime::Precision::kInt8 : runtime::Precision::kFloat;
  RequireModelFile(path);
  runtime::CompactModel model = AsWork([&] { return runtime::ReadCompactModel(path); });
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
