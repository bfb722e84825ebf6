#pragma once

#include <memory>

#include "cli/commands.h"
#include "data/transform.h"
#include "runtime/program.h"

// What the commands on a model file share.
namespace ttq {

// A file that is no whole model is a failure of the work, not a wrong command, so these throw Error.
ParsedModel OpenModel(const Arguments& arguments);
// As --precision says.
std::unique_ptr<runtime::Program> OpenProgram(const Arguments& arguments);

// How an image becomes this model's input.
Transform TransformFor(const v1::ModelInfo& info);

}  // namespace ttq
