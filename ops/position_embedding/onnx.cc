#include <algorithm>
#include <numeric>

#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::position_embedding {
namespace {

// A constant that meets `x`, as [pixels, channels] of the value of `x`.
Value PixelByPixel(onnx_import::Import& import, const Value& constant, const Value& x) {
  const Parts parts = Joined(x.view);
  Sizes sizes;
  for (const Part& part : parts) sizes.push_back(part.size);
  Sizes order(parts.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, std::greater(), [&parts](int64_t axis) { return parts[axis].stride; });
  const Value stored =
      TransposeConstant(import, import.Reshape(ExpandConstant(import, constant, x.shape), sizes), order);
  const v1::Shape shape = import.net.ShapeOf(x.live);
  const auto image_end = stored.numbers->begin() + CountElements(shape);
  Require(std::equal(image_end, stored.numbers->end(), stored.numbers->begin()),
          "its constant differs within the batch");
  const Value image = import.MakeConstant({shape.channels(), shape.height() * shape.width()},
                                          {stored.numbers->begin(), image_end}, false);
  return import.Reshape(TransposeConstant(import, image, {1, 0}), {1, image.shape[1], image.shape[0]});
}

// Whether the constant is [1, other tokens, channels], and `x` a row of tokens with those channels last.
bool IsForAnotherSize(const Call& call, const Value& constant, const Value& x) {
  return call.import.resamples_embeddings && constant.rank() == 3 && x.rank() == 3 && call.import.ChannelAxis(x) == 2 &&
         constant.shape[0] == 1 && constant.shape[1] > 1 && constant.shape[1] != x.shape[1] &&
         constant.shape[2] == x.shape[2];
}

// Also takes the mean image that Caffe's networks subtract.
std::optional<Value> Import(const Call& call) {
  const std::optional<Operands> operands = PlainOperands(call);
  const bool subtracts = call.node.op_type() == "Sub";
  if (!operands || !operands->other.numbers || (subtracts && operands->swapped)) return std::nullopt;
  const Value x = WithRank(call, operands->live, operands->other.rank());
  const bool is_resampled = IsForAnotherSize(call, operands->other, x);
  if (!is_resampled && AxesOf(operands->other, x).size() < 2) return std::nullopt;
  const std::string name = call.TensorName(operands->other, "pos_embed");
  call.Keep(name, is_resampled ? operands->other : PixelByPixel(call.import, operands->other, x), subtracts ? -1 : 1);
  v1::Node node;
  node.mutable_position_embedding();
  return x.Of(call.import.net.Append(node, {x.live}, name));
}

}  // namespace

void AddImports(Rules& rules) {
  rules.AddCase("Add", Import);
  rules.AddCase("Sub", Import);
}

Written Export(const ExportCall& call) {
  const v1::Shape& shape = call.shapes[0];
  const std::string embedding =
      call.out.Floats(call.tensors[0].Dense(), {1, shape.height(), shape.width(), shape.channels()}, call.node.name());
  return {.name = call.out.Op("Add", {call.out.ChannelsLast(call.input()), embedding}), .axes = Axes::kChannelsLast};
}

}  // namespace ttq::ops::position_embedding
