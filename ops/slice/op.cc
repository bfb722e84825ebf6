#include "ops/common/picks.h"

namespace ttq::ops::slice {
namespace {

int64_t Sliced(int64_t size, bool has_range, const v1::Range& range) {
  if (!has_range) return size;
  Require(range.start() >= 0 && range.start() < range.end() && range.end() <= size && range.step() > 0,
          "its range does not lie within its input");
  return ((range.end() - range.start() - 1) / range.step()) + 1;
}

}  // namespace

Signature Check(const v1::Node& node, Shapes inputs) {
  const v1::Shape& in = OnlyInput(inputs);
  const v1::Slice& slice = node.slice();
  return {.output = MakeShape(Sliced(in.channels(), slice.has_channels(), slice.channels()),
                              Sliced(in.height(), slice.has_height(), slice.height()),
                              Sliced(in.width(), slice.has_width(), slice.width()))};
}

void Evaluate(const PixelCall& call) { EvaluatePicks(call); }

}  // namespace ttq::ops::slice
