#include "ops/common/onnx_windows.h"

namespace ttq::ops::pad {
namespace {

Value Import(const Call& call) {
  const Value& x = call.Image();
  Require(call.Text("mode", "constant") == "constant" && call.ScalarOr(2, 0) == 0, "it may pad only with zeros");
  const Sizes pads = call.Constant(1).Integers();
  const Sizes axes = call.Has(3) ? call.Constant(3).Integers() : Sizes{0, 1, 2, 3};
  Require(pads.size() == 2 * axes.size(), "its padding does not match its axes");
  std::vector<v1::Margin> margins(4);
  for (size_t i = 0; i < axes.size(); ++i) {
    margins[x.Axis(axes[i])].set_before(pads[i]);
    margins[x.Axis(axes[i])].set_after(pads[i + axes.size()]);
  }
  Require(margins[0].before() == 0 && margins[0].after() == 0, "it pads the batch");
  if (std::ranges::count(pads, 0) == std::ssize(pads)) return x.WithShape(x.shape);
  v1::Node node;
  *node.mutable_pad()->mutable_channels() = margins[1];
  *node.mutable_pad()->mutable_height() = margins[2];
  *node.mutable_pad()->mutable_width() = margins[3];
  return call.import.Append(node, {call.import.Place(x)}, 4);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("Pad", Import); }

Written Export(const ExportCall& call) {
  const v1::Pad& pad = call.node.pad();
  return {.name = WritePad(call.out, 0, call.out.Spatial(call.input()), pad.channels(), pad.height(), pad.width())};
}

}  // namespace ttq::ops::pad
