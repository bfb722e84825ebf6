#include "graph/op.h"

namespace ttq::ops::reshape {

Signature Check(const v1::Node& node, Shapes inputs) {
  Require(CountElements(node.reshape().shape()) == CountElements(OnlyInput(inputs)), "it changes the number of values");
  return {.output = node.reshape().shape()};
}

void Evaluate(const PixelCall& call) {
  const v1::Shape& shape = call.node.reshape().shape();
  const OpInput& input = call.input();
  const int64_t pixels = input.height * input.width;
  int64_t place = (call.y * shape.width()) + call.x;
  for (float& number : call.result) {
    number = pixels == 1 ? input.At(place, 0, 0)
                         : input.At(place / pixels, place % pixels / input.width, place % input.width);
    place += shape.height() * shape.width();
  }
}

}  // namespace ttq::ops::reshape
