#include "ops/common/onnx_arithmetic.h"

namespace ttq::ops::prelu {
namespace {

Value Import(const Call& call) {
  const Value& x = call.Live(0);
  const std::vector<float> slopes = ChannelNumbers(call.Constant(1), x);
  const std::string name = call.import.UniqueName("prelu");
  call.import.weights[name + ".weight"] = {.shape = {call.import.Spend({std::ssize(slopes)})}, .values = slopes};
  v1::Node node;
  node.mutable_prelu()->set_shared(slopes.size() == 1);
  return call.import.Append(node, {call.import.Place(x)}, x.rank(), name);
}

}  // namespace

void AddImports(Rules& rules) { rules.Add("PRelu", Import); }

Written Export(const ExportCall& call) {
  const std::string slopes = call.out.PerChannel(call.tensors[0].Dense(), call.input(), call.specs[0].name);
  return call.LikeInput(call.out.Op("PRelu", {call.input().name, slopes}));
}

}  // namespace ttq::ops::prelu
