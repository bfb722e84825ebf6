#pragma once

#include <memory>
#include <string>

#include "base/error.h"
#include "cli/onnx_flags.h"
#include "data/transform.h"
#include "runtime/program.h"

// What the commands on a model file share.
namespace ttq {

// A file that is no whole model is a failure of the work, not a wrong command, so this turns InputError into Error.
auto AsWork(const auto& action) {
  try {
    return action();
  } catch (const InputError& error) {
    throw Error("{}", error.what());
  }
}

ParsedModel OpenModel(const std::string& path);
// Imports a file whose name ends in .onnx, and prints the import's warnings. The result may lack its preprocessing.
ParsedModel OpenModelOrOnnx(const std::string& path, const OnnxFlags& onnx);

// Whether the preprocessing matters to a command, so that the user must hear what was assumed of it.
enum class Pixels : uint8_t { kOfImages, kRandom };

// `precision` is the value of --precision.
std::unique_ptr<runtime::Program> OpenProgram(const std::string& path, const std::string& precision,
                                              const OnnxFlags& onnx, Pixels pixels = Pixels::kOfImages);

// How an image becomes this model's input.
Transform TransformFor(const v1::ModelInfo& info);

}  // namespace ttq
