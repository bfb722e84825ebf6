#include "ops/common/onnx_windows.h"

namespace ttq::ops::pad {
namespace {

Value Import(const Call& call) {
  RequireSupport(call.Text("mode", "constant") == "constant" && call.ScalarOr(2, call.Float("value", 0)) == 0,
                 "it may pad only with zeros");
  const Sizes pads = call.IntsOrInput("pads", 1);
  if (std::ranges::count(pads, 0) == std::ssize(pads)) return call.Live(0);
  const Value& x = call.Image();
  const Sizes axes = call.Has(3) ? call.Constant(3).Integers() : Sizes{0, 1, 2, 3};
  Require(pads.size() == 2 * axes.size(), "its padding does not match its axes");
  std::vector<v1::Margin> margins(4);
  for (size_t i = 0; i < axes.size(); ++i) {
    margins[x.Axis(axes[i])].set_before(pads[i]);
    margins[x.Axis(axes[i])].set_after(pads[i + axes.size()]);
  }
  Require(margins[0].before() == 0 && margins[0].after() == 0, "it pads the batch");
  const bool has_channels_last = call.import.ChannelAxis(x) == 3;
  const Sizes order = has_channels_last ? Sizes{0, 3, 1, 2} : Sizes{0, 1, 2, 3};
  v1::Node node;
  *node.mutable_pad()->mutable_channels() = margins[order[1]];
  *node.mutable_pad()->mutable_height() = margins[order[2]];
  *node.mutable_pad()->mutable_width() = margins[order[3]];
  const Value result = call.import.Append(node, {call.import.Place(x.Transposed(order))}, 4);
  return has_channels_last ? result.Transposed({0, 2, 3, 1}) : result;
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Pad", Import); }

Written Export(const ExportCall& call) {
  const v1::Pad& pad = call.node.pad();
  return {.name = WritePad(call.out, 0, call.out.Spatial(call.input()), pad.channels(), pad.height(), pad.width())};
}

}  // namespace ttq::ops::pad
