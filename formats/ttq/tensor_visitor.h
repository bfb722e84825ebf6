#pragma once

#include <functional>

#include "formats/ttq/model_file.h"
#include "graph/graph.h"

// Reading a model for a caller that keeps its tensors in a smaller form.
namespace ttq {

// Gets each tensor before the next one is decoded, and may take from it.
using TensorVisitor = std::function<void(const TensorSpec&, ModelTensor&)>;

ParsedModel ParseModelFile(std::string_view bytes, const std::string& name, const TensorVisitor& visit);
ParsedModel ReadModelFile(const fs::path& path, const TensorVisitor& visit);

}  // namespace ttq
