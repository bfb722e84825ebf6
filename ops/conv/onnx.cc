#include "ops/common/onnx_windows.h"

namespace ttq::ops::conv {
namespace {

Value Import(const Call& call) {
  const Value& weight = call.Constant(1);
  Require(weight.rank() == 4, "only convolutions over height and width are supported");
  const Sizes kernel = {weight.shape[2], weight.shape[3]};
  v1::Node node;
  v1::Conv& conv = *node.mutable_conv();
  conv.set_out_channels(weight.shape[0]);
  conv.set_groups(call.Int("group", 1));
  conv.set_bias(call.Has(2));
  *conv.mutable_height() = ReadWindow(call, kernel, 0);
  *conv.mutable_width() = ReadWindow(call, kernel, 1);
  const std::string name = call.LayerName("conv");
  call.Keep(name + ".weight", weight);
  if (conv.bias()) call.Keep(name + ".bias", call.Constant(2));
  Value result = call.import.Append(node, {call.import.Place(call.Image())}, 4, name);
  result.awaits_bias = !conv.bias();
  return result;
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Conv", Import); }

Written Export(const ExportCall& call) {
  Attributes attributes = WindowAttributes(call.node.conv().height(), call.node.conv().width());
  attributes["group"] = call.node.conv().groups();
  return {.name = call.out.Op("Conv", call.WithTensors(call.out.Spatial(call.input())), attributes, call.node.name())};
}

}  // namespace ttq::ops::conv
