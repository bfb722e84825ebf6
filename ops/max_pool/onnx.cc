#include <limits>

#include "ops/common/onnx_windows.h"

namespace ttq::ops::max_pool {

void AddImports(Rules& rules) {
  rules.Add("MaxPool", [](const Call& call) { return ImportPool(call, /*maximum=*/true); });
  rules.Add("GlobalMaxPool", [](const Call& call) { return ImportReduction(call, /*maximum=*/true, {2, -1}); });
  rules.Add("ReduceMax",
            [](const Call& call) { return ImportReduction(call, /*maximum=*/true, call.IntsOrInput("axes", 1)); });
}

Written Export(const ExportCall& call) {
  const v1::Pool& pool = call.node.max_pool();
  const auto is_wide = [](const v1::Window& window) {
    return std::max(window.padding().before(), window.padding().after()) >= window.size();
  };
  std::string x = call.out.Spatial(call.input());
  Attributes attributes = WindowAttributes(pool.height(), pool.width());
  // ONNX Runtime refuses such padding, which dilation allows.
  if (is_wide(pool.height()) || is_wide(pool.width())) {
    x = WritePad(call.out, std::numeric_limits<float>::lowest(), x, {}, pool.height().padding(),
                 pool.width().padding());
    attributes.erase("pads");
  }
  return {.name = call.out.Op("MaxPool", {x}, attributes)};
}

}  // namespace ttq::ops::max_pool
