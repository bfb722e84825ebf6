#include <limits>

#include "ops/common/onnx_windows.h"

namespace ttq::ops::max_pool {
namespace {

// TensorFlow's "same" padding, and ours where it is wide, comes as a Pad with a number that never wins. This gives the
// pool that node's inputs: x, the padding and the number.
void JoinPad(onnx::NodeProto& node, const Makers& makers) {
  const onnx::NodeProto* pad =
      node.op_type() == "MaxPool" && node.input_size() == 1 ? makers.Of(node.input(0), "Pad", 3) : nullptr;
  const auto is_constant_mode = [](const onnx::AttributeProto& mode) { return mode.s() == "constant"; };
  if (pad != nullptr && pad->input_size() == 3 && std::ranges::all_of(pad->attribute(), is_constant_mode)) {
    *node.mutable_input() = pad->input();
  }
}

Value Import(const Call& call) {
  if (!call.Has(1)) return ImportPool(call, /*maximum=*/true);
  const Sizes pads = call.Constant(1).Integers();
  const float filler = call.ScalarOr(2, 0);
  RequireSupport(filler == 0 || filler <= -65504, "its input may be padded only with zeros, or with the lowest number");
  Require(pads.size() == 8 && pads[0] == 0 && pads[4] == 0 && (filler == 0 || (pads[1] == 0 && pads[5] == 0)),
          "its input is padded along other axes than the height and the width");
  v1::Node node;
  v1::Pad& pad = *node.mutable_pad();
  for (size_t axis = 1; v1::Margin* margin : {pad.mutable_channels(), pad.mutable_height(), pad.mutable_width()}) {
    margin->set_before(pads[axis]);
    margin->set_after(pads[4 + axis++]);
  }
  const int x = call.import.Place(call.Image());
  const Value padded = call.import.Append(node, {x}, 4);
  Value pooled = ImportPool({.import = call.import, .node = call.node, .inputs = {&padded}}, /*maximum=*/true);
  if (filler == 0) return pooled;
  v1::Node wider = *call.import.MakerOf(pooled.live);
  v1::Pool& pool = *wider.mutable_max_pool();
  for (const auto& [window, margin] :
       {std::pair(pool.mutable_height(), pad.height()), {pool.mutable_width(), pad.width()}}) {
    window->mutable_padding()->set_before(window->padding().before() + margin.before());
    window->mutable_padding()->set_after(window->padding().after() + margin.after());
  }
  return call.import.Append(wider, {x}, 4);
}

}  // namespace

void AddImports(Rules& rules) {
  rules.AddPattern(JoinPad);
  rules.Add("MaxPool", Import);
  rules.Add("GlobalMaxPool", [](const Call& call) { return ImportReduction(call, /*maximum=*/true, PixelAxes(call)); });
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
