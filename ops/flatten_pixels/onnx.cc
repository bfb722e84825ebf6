#include "ops/onnx.h"

namespace ttq::ops::flatten_pixels {

// Import::Arrange adds this node once an operator needs the tokens that a Reshape has made.
void AddImports(Rules& /*rules*/) {}

Written Export(const ExportCall& call) {
  const std::string sizes = call.out.List({0, 1, -1, call.shapes[0].channels()});
  return {.name = call.out.Op("Reshape", {call.out.ChannelsLast(call.input()), sizes}), .axes = Axes::kChannelsLast};
}

}  // namespace ttq::ops::flatten_pixels
