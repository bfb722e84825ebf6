#include "ops/common/onnx_windows.h"

namespace ttq::ops::global_average_pool {

void AddImports(Rules& rules) {
  rules.Add("GlobalAveragePool",
            [](const Call& call) { return ImportReduction(call, /*maximum=*/false, PixelAxes(call)); });
}

Written Export(const ExportCall& call) {
  return {.name = call.out.Op("GlobalAveragePool", {call.out.Spatial(call.input())})};
}

}  // namespace ttq::ops::global_average_pool
