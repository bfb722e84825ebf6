#include "ops/common/onnx_windows.h"

namespace ttq::ops::average_pool {

void AddImports(Rules& rules) {
  rules.Add("AveragePool", [](const Call& call) { return ImportPool(call, /*maximum=*/false); });
  rules.Add("ReduceMean",
            [](const Call& call) { return ImportReduction(call, /*maximum=*/false, call.IntsOrInput("axes", 1)); });
}

Written Export(const ExportCall& call) {
  const v1::Pool& pool = call.node.average_pool();
  Attributes attributes = WindowAttributes(pool.height(), pool.width());
  attributes.erase("dilations");
  return {.name = call.out.Op("AveragePool", {call.out.Spatial(call.input())}, attributes)};
}

}  // namespace ttq::ops::average_pool
